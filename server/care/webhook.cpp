#include "server/care/webhook.h"

#include <fmt/format.h>
#include <httplib.h>

#include "input/address.h"
#include "web/http/url.h"

namespace lull {

std::string post_json(const std::string& url, const std::string& json) {
  constexpr time_t kPatienceSeconds = 10;
  const Url parts = parse_url(url).value();
  httplib::Client client(fmt::format("{}://{}", parts.tls ? "https" : "http", to_string(parts.address)));
  client.set_url_encode(false);
  client.set_connection_timeout(kPatienceSeconds);
  client.set_read_timeout(kPatienceSeconds);
  client.set_write_timeout(kPatienceSeconds);
  if (!parts.credentials.empty()) {
    const size_t colon = parts.credentials.find(':');
    client.set_basic_auth(
        percent_decode(parts.credentials.substr(0, colon)),
        colon == std::string::npos ? "" : percent_decode(parts.credentials.substr(colon + 1)));
  }
  httplib::Request request{.method = "POST", .path = parts.target};
  request.body = json;
  request.set_header("Content-Type", "application/json");
  int status = 0;
  request.response_handler = [&status](const httplib::Response& response) {
    status = response.status;
    return false;  // its body is of no use, and could be endless
  };
  const httplib::Result result = client.send(request);
  if (result) status = result->status;
  if (status == 0)
    return fmt::format("{} did not answer ({})", to_string(parts.address),
                       httplib::to_string(result.error()));
  return status / 100 == 2 ? ""
                           : fmt::format("{} answered with HTTP status {}", to_string(parts.address), status);
}

}  // namespace lull
