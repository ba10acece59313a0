// HTTP and HTTPS on cpp-httplib. A connection has a thread of its own and carries one request, so a client
// that stalls holds up nobody else.
#pragma once

#include <chrono>
#include <functional>
#include <memory>

#include "input/admin_settings.h"
#include "web/http/message.h"

namespace lull {

constexpr size_t kMaxHttpConnections = 256;
constexpr size_t kMaxHttpHeadBytes = 32 << 10;
constexpr size_t kMaxHttpBodyBytes = 64 << 10;
constexpr std::chrono::seconds kHttpPatience{10};  // to send a request, and again to take the reply

class HttpServer {
 public:
  using Handler = std::function<HttpReply(const HttpRequest&)>;  // on many threads at once; must not throw

  // Listens at once. A Refusal says why it cannot.
  HttpServer(const AdminSettings& settings, Handler handler);
  ~HttpServer();  // waits for handlers, but not for clients

  uint16_t port() const;

 private:
  class Listener;
  std::unique_ptr<Listener> listener_;
};

}  // namespace lull
