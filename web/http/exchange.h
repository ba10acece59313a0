// One request and its reply, as bytes on a connection. Boost.Beast parses the request, and this part keeps
// the limits that docs/api.md gives.
#pragma once

#include <string>

#include "web/http/connection.h"
#include "web/http/message.h"

namespace lull {

// Reads a request, and sends the handler's reply. A request that is malformed or past a limit gets an error
// as soon as that is known, and never reaches the handler.
void serve_request(HttpConnection& connection, const HttpHandler& handler);

// The status line and the headers, with the blank line after them.
std::string head_of(const HttpReply& reply);

}  // namespace lull
