// Talks to a running server's admin API.
#pragma once

#include <string>

#include "input/json.h"

namespace lull {

// The flags as they were given. What they leave empty comes from the config, or from the LULL_ variables.
struct ClientOptions {
  std::string admin;   // HOST:PORT, or a URL
  std::string config;  // gives whatever the other fields leave out
  std::string token_file;
  std::string ca_file;
};

class AdminClient {
 public:
  explicit AdminClient(ClientOptions options);

  // `route` follows /api/v1. The server's refusal, or its silence, is thrown as a Refusal.
  Json get(const std::string& route) const;
  Json send(const std::string& method, const std::string& route, const Json& body) const;

 private:
  std::string url_;
  std::string token_;
  std::string ca_file_;
};

std::string disk_route(const std::string& name);

}  // namespace lull
