#include "tools/cli/client.h"

#include <httplib.h>

#include <csignal>
#include <cstdlib>
#include <nlohmann/json.hpp>

#include "input/token.h"
#include "policies/registry.h"
#include "server/config/config.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "web/http/url.h"

namespace lull {
namespace {

constexpr size_t kMaxReplyBytes = 64 * kMiB;

void fill_from_variable(std::string& option, const char* name) {
  const char* value = std::getenv(name);
  if (option.empty() && value != nullptr) option = value;
}

// Once a flag has named a server, no variable may name another, nor lend it another's config.
void fill_from_variables(ClientOptions& options) {
  if (!options.config.empty()) return;
  fill_from_variable(options.token_file, "LULL_TOKEN_FILE");
  if (!options.admin.empty()) return;
  fill_from_variable(options.admin, "LULL_ADMIN");
  fill_from_variable(options.config, "LULL_CONFIG");
}

void fill_from_config(ClientOptions& options) {
  AdminSettings admin;
  if (!options.config.empty()) admin = load_config(options.config, builtin_policies()).admin;
  if (admin.listen.host == "0.0.0.0") admin.listen.host = "127.0.0.1";
  if (admin.listen.host == "::") admin.listen.host = "::1";
  if (options.admin.empty()) options.admin = to_string(admin.listen);
  if (options.token_file.empty()) options.token_file = admin.token_file;
  if (options.ca_file.empty()) options.ca_file = admin.certificate_file;
}

std::string url_of(const ClientOptions& options) {
  std::string_view rest = trim(options.admin);
  std::string scheme = options.ca_file.empty() ? "http://" : "https://";
  if (rest.starts_with("http://") || rest.starts_with("https://")) {
    scheme = rest.substr(0, rest.find("//") + 2);
    rest.remove_prefix(scheme.size());
  }
  if (rest.ends_with('/')) rest.remove_suffix(1);
  const std::optional<Address> address = parse_address(rest);
  if (!address || !address->unix_path.empty()) {
    refuse_input("--admin must be HOST:PORT or https://HOST:PORT, not \"{}\"", printable(options.admin));
  }
  return scheme + to_string(*address);
}

// Only newer releases of httplib tell a wrong name from a wrong authority.
template <class Error>
bool is_untrusted(Error error) {
  if constexpr (requires { Error::SSLServerHostnameVerification; }) {
    if (error == Error::SSLServerHostnameVerification) return true;
  }
  return error == Error::SSLServerVerification;
}

const char* explain(httplib::Error error) {
  if (is_untrusted(error))
    return "its certificate is not trusted for that name; give its authority with --ca-file";
  switch (error) {
    case httplib::Error::Connection:
    case httplib::Error::ConnectionTimeout: return "start `lull serve`, or give its address with --admin";
    case httplib::Error::SSLLoadingCerts: return "the --ca-file cannot be read as PEM";
    case httplib::Error::Canceled: return "its answer is far longer than any of lull's; check --admin";
    default: return "it did not answer; check the port, and whether it takes http:// or https://";
  }
}

}  // namespace

AdminClient::AdminClient(ClientOptions options) {
  fill_from_variables(options);
  fill_from_config(options);
  url_ = url_of(options);
  if (!options.token_file.empty()) token_ = read_token(options.token_file);
  ca_file_ = options.ca_file;
}

Json AdminClient::get(const std::string& route) const { return send("GET", route, nullptr); }

Json AdminClient::send(const std::string& method, const std::string& route, const Json& body) const {
  std::signal(SIGPIPE, SIG_IGN);
  httplib::Client client(url_);
  client.set_url_encode(false);
  client.set_connection_timeout(10);
  client.set_read_timeout(method == "GET" ? 30 : 660);  // a command may wait for disks to wake
  if (!token_.empty()) client.set_bearer_token_auth(token_);
  if (!ca_file_.empty() && client.ssl_context() != nullptr) {
    client.set_ca_cert_path(ca_file_);
    // So that the server's own certificate will do, whoever signed it.
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(client.ssl_context()), X509_V_FLAG_PARTIAL_CHAIN);
  }

  httplib::Request request{.method = method, .path = "/api/v1" + route};
  if (!body.is_null()) {
    request.body = to_text(body);
    request.set_header("Content-Type", "application/json");
  }
  std::string text;
  request.content_receiver = [&text](const char* bytes, size_t size, uint64_t /*offset*/,
                                     uint64_t /*total*/) {
    return text.append(bytes, size).size() <= kMaxReplyBytes;
  };
  const httplib::Result result = client.send(request);
  std::signal(SIGPIPE, SIG_DFL);
  if (!result) refuse_as(Refusal::Kind::unavailable, "cannot reach {}: {}", url_, explain(result.error()));

  Json reply = Json::parse(text, nullptr, false);
  if (result->status < 300 && reply.is_structured()) return reply;
  if (!reply.contains("error") || !reply["error"].is_string()) {
    refuse_as(Refusal::Kind::unavailable, "{} does not answer as lull does (HTTP {}); check --admin", url_,
              result->status);
  }
  if (result->status == 401) {
    refuse_as(Refusal::Kind::unavailable,
              "the token is missing or wrong; give --token-file, or the server's --config");
  }
  throw Refusal(result->status == 400 ? Refusal::Kind::bad_input : Refusal::Kind::unavailable,
                reply["error"]);
}

std::string disk_route(const std::string& name) {
  if (name.empty()) refuse_input("a disk's name cannot be empty");
  return "/disks/" + percent_encode(name);
}

}  // namespace lull
