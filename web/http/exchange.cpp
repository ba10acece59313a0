#include "web/http/exchange.h"

#include <fmt/format.h>

#include <algorithm>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/status.hpp>
#include <boost/beast/http/string_body.hpp>
#include <optional>

#include "storage/base/text.h"
#include "web/http/url.h"

namespace lull {
namespace {

namespace http = boost::beast::http;

constexpr size_t kMaxHeadBytes = 32 << 10;
constexpr size_t kMaxHeadLineBytes = 8 << 10;
constexpr size_t kMaxBodyBytes = 64 << 10;

HttpReply too_large() {
  return error_reply(413, "the body is larger than the limit of " + format_bytes(kMaxBodyBytes));
}

HttpReply malformed() {
  return error_reply(400, "this is not an HTTP request that lull takes; see /api/v1/openapi.json");
}

// Removes the text up to the first separator, and gives it without the separator.
std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view taken = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(taken.size() + 1, text.size()));
  return taken;
}

void read_target(std::string target, HttpRequest& request) {
  const size_t mark = std::min(target.find('?'), target.size());
  std::replace(target.begin() + static_cast<ptrdiff_t>(mark), target.end(), '+', ' ');
  std::string_view query = target;
  // The path is split before it is decoded, since a disk's name may hold a slash.
  for (std::string_view path = take_until(query, '?'); !path.empty();) {
    const std::string_view segment = take_until(path, '/');
    if (!segment.empty()) request.path.push_back(percent_decode(segment));
  }
  while (!query.empty()) {
    std::string_view value = take_until(query, '&');
    const std::string_view key = take_until(value, '=');
    if (!key.empty()) request.query.emplace(percent_decode(key), percent_decode(value));
  }
}

class RequestReader {
 public:
  explicit RequestReader(HttpConnection& connection) : connection_(connection) {
    parser_.header_limit(2 * kMaxHeadBytes);  // out of the way, since Beast does not count the whole head
    parser_.body_limit(kMaxBodyBytes);
  }

  // Fills in the request, or else gives the reply that refuses it.
  std::optional<HttpReply> read(HttpRequest& request) {
    if (auto refusal = parse_part()) return refusal;
    if (auto refusal = take_head(request)) return refusal;
    if (parser_.is_done()) return std::nullopt;
    if (to_lower(request.header("expect")) == "100-continue")
      connection_.send("HTTP/1.1 100 Continue\r\n\r\n");
    if (auto refusal = parse_part()) return refusal;
    request.body = std::move(parser_.get().body());
    return std::nullopt;
  }

  bool wants_only_the_head() const { return received_.starts_with("HEAD "); }

 private:
  // Parses the head, or on the second call the body.
  std::optional<HttpReply> parse_part() {
    const bool in_body = parser_.is_header_done();
    const size_t limit = in_body ? parsed_ + 2 * kMaxBodyBytes : kMaxHeadBytes;  // chunks have framing
    bool starved = false;
    while (!(in_body ? parser_.is_done() : parser_.is_header_done())) {
      if (starved || parsed_ == received_.size()) {
        if (received_.size() == limit) {
          if (in_body) return too_large();
          return error_reply(431, "the headers are larger than the limit of " + format_bytes(kMaxHeadBytes));
        }
        const std::string_view more = connection_.receive(limit - received_.size());
        if (more.empty()) return explain_silence();
        received_ += more;
      }
      boost::beast::error_code error;
      parsed_ += parser_.put(boost::asio::buffer(received_) + parsed_, error);
      starved = error == http::error::need_more;
      if (error && !starved) return explain(error);
    }
    return std::nullopt;
  }

  std::optional<HttpReply> take_head(HttpRequest& request) const {
    std::string_view lines = std::string_view(received_).substr(0, parsed_);
    for (int status = 414; !lines.empty(); status = 400) {
      if (take_until(lines, '\n').size() < kMaxHeadLineBytes) continue;
      return error_reply(
          status, "a line of the request is longer than the limit of " + format_bytes(kMaxHeadLineBytes));
    }
    const auto& head = parser_.get();
    request.method = wants_only_the_head() ? "GET" : std::string(head.method_string());
    read_target(std::string(head.target()), request);
    for (const auto& field : head) {
      std::string& joined = request.headers[to_lower(std::string(field.name_string()))];
      joined += (joined.empty() ? "" : ",") + std::string(field.value());
    }
    // Under an unknown transfer coding the body would pass for an empty one, which means the defaults.
    const std::string coding = to_lower(request.header("transfer-encoding"));
    if (request.headers.contains("content-encoding") || !(coding.empty() || coding == "chunked")) {
      return error_reply(415, "send the body as plain JSON, with Content-Type: application/json");
    }
    return std::nullopt;
  }

  HttpReply explain_silence() const {
    if (connection_.stopped()) return error_reply(503, "the server is stopping");
    if (!connection_.timed_out()) return malformed();
    return error_reply(408,
                       fmt::format("the request took longer than the limit of {} s", kHttpPatience.count()));
  }

  HttpReply explain(boost::beast::error_code error) const {
    if (error == http::error::body_limit) return too_large();
    if (error != http::error::bad_content_length) return malformed();
    return length_overflows() ? too_large() : error_reply(400, "Content-Length must be one number of bytes");
  }

  // Beast does not tell a length of over 64 bits from one that is no number.
  bool length_overflows() const {
    const std::string head = to_lower(received_);
    for (std::string_view lines = head; !lines.empty();) {
      std::string_view line = take_until(lines, '\n');
      if (take_until(line, ':') != "content-length") continue;
      line = trim(line);
      return line.size() >= 20 && line.find_first_not_of("0123456789") == std::string_view::npos;
    }
    return false;
  }

  HttpConnection& connection_;
  http::request_parser<http::string_body> parser_;
  std::string received_;
  size_t parsed_ = 0;  // the bytes of it that the parser has taken
};

}  // namespace

void serve_request(HttpConnection& connection, const HttpHandler& handler) {
  RequestReader reader(connection);
  HttpRequest request{.socket = connection.socket()};
  const std::optional<HttpReply> refusal = reader.read(request);
  const HttpReply reply = refusal ? *refusal : handler(request);
  connection.finish(head_of(reply) + (reader.wants_only_the_head() ? "" : reply.body));
}

std::string head_of(const HttpReply& reply) {
  std::string head = fmt::format(
      "HTTP/1.1 {} {}\r\n"
      "Content-Type: {}\r\n"
      "Content-Length: {}\r\n"
      "Connection: close\r\n"
      "Cache-Control: no-store\r\n"
      "X-Content-Type-Options: nosniff\r\n"
      "Content-Security-Policy: default-src 'self'; base-uri 'none'; frame-ancestors 'none'\r\n",
      reply.status, std::string(http::obsolete_reason(http::int_to_status(reply.status))), reply.content_type,
      reply.body.size());
  for (const auto& [name, value] : reply.headers) head += fmt::format("{}: {}\r\n", name, value);
  return head + "\r\n";
}

}  // namespace lull
