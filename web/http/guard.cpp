#include "web/http/guard.h"

#include <arpa/inet.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <unistd.h>

#include <algorithm>

#include "input/token.h"
#include "storage/base/text.h"
#include "web/http/peer_user.h"

namespace lull {
namespace {

// Digests are compared, so that the time taken tells nothing of the token's length either.
std::string sha256(std::string_view text) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  SHA256(reinterpret_cast<const unsigned char*>(text.data()), text.size(),
         reinterpret_cast<unsigned char*>(digest.data()));
  return digest;
}

std::string without_port(std::string_view host) {
  const std::optional<Address> address = parse_address(host);
  if (address && address->unix_path.empty()) return to_lower(address->host);
  return to_lower(host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host);
}

bool is_ip_address(const std::string& host) {
  in6_addr ignored{};
  return inet_pton(AF_INET, host.c_str(), &ignored) == 1 || inet_pton(AF_INET6, host.c_str(), &ignored) == 1;
}

// A form cannot send JSON's content type, and another site's script may not without asking first.
bool is_json(const HttpRequest& request) {
  const std::string_view type = request.header("content-type");
  if (type.empty()) return request.body.empty();
  return to_lower(trim(type.substr(0, type.find(';')))) == "application/json";
}

bool is_privileged(const HttpRequest& request) {
  const std::optional<uid_t> user = peer_user(request.socket);
  return user && (*user == 0 || *user == geteuid());
}

}  // namespace

Guard::Guard(const AdminSettings& settings)
    : on_loopback_(is_loopback(settings.listen)),
      others_only_look_(settings.others_only_look && settings.token_file.empty()) {
  for (const std::string& host : settings.hosts) hosts_.push_back(without_port(host));
  if (!settings.token_file.empty()) load_token(settings.token_file);
}

void Guard::load_token(const std::string& file) {
  std::string digest = sha256(read_token(file));
  const std::scoped_lock lock(token_mutex_);
  token_digest_ = std::move(digest);
}

// Any other name may be a site's own that it has pointed at 127.0.0.1. Off loopback, the token stops that.
bool Guard::is_our_host(std::string_view host) const {
  const std::string name = without_port(host);
  return name.empty() || name == "localhost" || is_ip_address(name) || std::ranges::count(hosts_, name) > 0 ||
         (!on_loopback_ && hosts_.empty());
}

bool Guard::is_from_another_site(const HttpRequest& request) const {
  if (request.header("sec-fetch-site") == "cross-site") return true;
  std::string_view origin = request.header("origin");
  if (origin.empty()) return false;
  if (!origin.starts_with("http://") && !origin.starts_with("https://")) return true;
  origin.remove_prefix(origin.find("//") + 2);
  return to_lower(origin) != to_lower(request.header("host")) &&
         std::ranges::count(hosts_, without_port(origin)) == 0;
}

bool Guard::may_use_api(const HttpRequest& request) const {
  const std::scoped_lock lock(token_mutex_);
  if (token_digest_.empty()) return true;
  constexpr std::string_view kScheme = "bearer ";
  const std::string_view given = request.header("authorization");
  if (to_lower(given.substr(0, kScheme.size())) != kScheme) return false;
  const std::string digest = sha256(trim(given.substr(kScheme.size())));
  return CRYPTO_memcmp(digest.data(), token_digest_.data(), digest.size()) == 0;
}

std::optional<HttpReply> Guard::objection(const HttpRequest& request) const {
  if (!is_our_host(request.header("host"))) {
    return error_reply(
        403, "the Host header is not this server's; use its address, or list the name in admin.hosts");
  }
  if (request.path.empty() || request.path[0] != "api") return std::nullopt;
  if (is_from_another_site(request)) {
    return error_reply(403, "the request's Origin is another site, which may not use this API");
  }
  if (!may_use_api(request)) {
    HttpReply reply = error_reply(401, "the token is missing or wrong; send Authorization: Bearer TOKEN");
    reply.headers["WWW-Authenticate"] = "Bearer";
    return reply;
  }
  if (request.method != "GET" && others_only_look_ && !is_privileged(request)) {
    return error_reply(403,
                       "only root and the server's own user may make changes; run the lull command with "
                       "sudo, or set admin.token_file");
  }
  if (request.method != "GET" && !is_json(request)) {
    return error_reply(415, "send the body as JSON, with Content-Type: application/json");
  }
  return std::nullopt;
}

}  // namespace lull
