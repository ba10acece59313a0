#include "web/admin_server.h"

#include <fmt/format.h>

#include "input/text.h"
#include "web/api/api.h"
#include "web/assets.h"
#include "web/engine_caller.h"
#include "web/http/guard.h"
#include "web/http/server.h"

namespace lull {
namespace {

std::optional<HttpReply> dashboard_file(const HttpRequest& request) {
  static const HttpFields types = {{"html", "text/html; charset=utf-8"},
                                   {"css", "text/css; charset=utf-8"},
                                   {"js", "text/javascript; charset=utf-8"},
                                   {"svg", "image/svg+xml"}};
  if (request.method != "GET" || request.path.size() > 1) return std::nullopt;
  const std::string name = request.path.empty() ? "index.html" : request.path[0];
  const auto type = types.find(name.substr(name.rfind('.') + 1));
  const std::string_view bytes = find_asset("dashboard/" + name);
  if (type == types.end() || bytes.empty()) return std::nullopt;
  return HttpReply{.content_type = type->second, .body = std::string(bytes)};
}

}  // namespace

struct AdminServer::Parts {
  Parts(const AdminSettings& given, EngineLink link)
      : settings(given),
        guard(given),
        engine(std::make_shared<EngineCaller>(std::move(link))),
        api(*engine),
        http(given, [this](const HttpRequest& request) { return answer(request); }) {}

  HttpReply answer(const HttpRequest& request) const {
    if (auto objection = guard.objection(request)) return *objection;
    if (auto file = dashboard_file(request)) return *file;
    return api.answer(request);
  }

  AdminSettings settings;
  Guard guard;
  std::shared_ptr<EngineCaller> engine;
  Api api;
  HttpServer http;
};

AdminServer::AdminServer(const AdminSettings& settings, EngineLink engine)
    : parts_(std::make_unique<Parts>(settings, std::move(engine))) {}

AdminServer::~AdminServer() { parts_->engine->stop(); }

void AdminServer::reload_token() {
  require_regular_file("admin.token_file", parts_->settings.token_file);
  parts_->guard.load_token(parts_->settings.token_file);
}

void AdminServer::reload_certificate() { parts_->http.load_certificate(parts_->settings); }

Address AdminServer::address() const {
  return {.host = parts_->settings.listen.host, .port = parts_->http.port()};
}

std::string AdminServer::url() const {
  return fmt::format("{}://{}/", parts_->settings.certificate_file.empty() ? "http" : "https",
                     to_string(address()));
}

}  // namespace lull
