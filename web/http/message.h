// An HTTP request and its reply, free of the library that carries them.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace lull {

using HttpFields = std::map<std::string, std::string, std::less<>>;

struct HttpRequest {
  std::string method;             // HEAD comes as GET
  std::vector<std::string> path;  // its segments, decoded
  HttpFields query;
  HttpFields headers;  // names in lower case; the values of a repeated one are joined by commas
  std::string body;
  int socket = -1;  // that it came on

  std::string_view header(std::string_view name) const {
    const auto found = headers.find(name);
    return found != headers.end() ? found->second : std::string_view();
  }
};

struct HttpReply {
  int status = 200;
  std::string content_type = "application/json";
  std::string body;
  HttpFields headers;
};

using HttpHandler = std::function<HttpReply(const HttpRequest&)>;

HttpReply error_reply(int status, const std::string& message);  // {"error": message}

}  // namespace lull
