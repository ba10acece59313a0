// Where a server listens.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace lull {

struct Address {
  std::string host;       // a name or a number, IPv6 without brackets
  uint16_t port = 0;      // zero: any free one
  std::string unix_path;  // if set, instead of the other two
};

// "HOST:PORT", "[IPV6]:PORT" or "unix:PATH".
std::optional<Address> parse_address(std::string_view text);
std::string to_string(const Address& address);

struct Url {
  bool tls = false;
  Address address;
  std::string credentials;  // "USER:PASSWORD" as it was written, or empty
  std::string target;       // the path and the query
};

// Of HTTP or HTTPS.
std::optional<Url> parse_url(std::string_view text);

// Whether only this machine can reach it. Looks no name up: the one loopback name is "localhost".
bool is_loopback(const Address& address);

}  // namespace lull
