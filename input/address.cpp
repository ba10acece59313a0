#include "input/address.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <strings.h>

#include <charconv>

namespace lull {

std::optional<Address> parse_address(std::string_view text) {
  if (constexpr std::string_view kUnix = "unix:"; text.starts_with(kUnix)) {
    if (text == kUnix) return std::nullopt;
    return Address{.unix_path = std::string(text.substr(kUnix.size()))};
  }
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) return std::nullopt;
  std::string_view host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  } else if (host.find(':') != std::string_view::npos) {
    return std::nullopt;
  }
  Address address{.host = std::string(host)};
  const auto [end, error] = std::from_chars(text.data() + colon + 1, text.data() + text.size(), address.port);
  if (host.empty() || host.find_first_of(" /[]") != std::string_view::npos || error != std::errc() ||
      end != text.data() + text.size()) {
    return std::nullopt;
  }
  return address;
}

std::string to_string(const Address& address) {
  if (!address.unix_path.empty()) return "unix:" + address.unix_path;
  if (address.host.find(':') != std::string::npos) return fmt::format("[{}]:{}", address.host, address.port);
  return fmt::format("{}:{}", address.host, address.port);
}

std::optional<Url> parse_url(std::string_view text) {
  Url url{.tls = text.starts_with("https://")};
  if ((!url.tls && !text.starts_with("http://")) || text.find(' ') != std::string_view::npos)
    return std::nullopt;
  text = text.substr(0, text.find('#'));
  text.remove_prefix(text.find("//") + 2);
  std::string host(text.substr(0, text.find_first_of("/?")));
  url.target = text.substr(host.size());
  if (!url.target.starts_with('/')) url.target.insert(0, "/");
  if (const size_t at = host.rfind('@'); at != std::string::npos) {
    url.credentials = host.substr(0, at);
    host.erase(0, at + 1);
  }
  if (host.ends_with(']') || host.find(':') == std::string::npos) host += url.tls ? ":443" : ":80";
  const std::optional<Address> address = parse_address(host);
  if (!address || !address->unix_path.empty()) return std::nullopt;
  url.address = *address;
  return url;
}

bool is_loopback(const Address& address) {
  if (!address.unix_path.empty() || strcasecmp(address.host.c_str(), "localhost") == 0) return true;
  if (in_addr v4{}; inet_pton(AF_INET, address.host.c_str(), &v4) == 1) {
    return ntohl(v4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
  }
  in6_addr v6{};
  return inet_pton(AF_INET6, address.host.c_str(), &v6) == 1 && IN6_IS_ADDR_LOOPBACK(&v6);
}

}  // namespace lull
