#include "web/api/api.h"

#include <fmt/format.h>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "web/api/route.h"

namespace lull {
namespace {

Json show_description(const ApiCall& call);

std::vector<Route> all_routes(const Registry& registry) {
  std::vector<Route> routes = status_routes();
  for (const std::vector<Route>& more : {care_routes(), command_routes(), policy_routes(registry)}) {
    routes.insert(routes.end(), more.begin(), more.end());
  }
  routes.push_back({"GET", "/api/v1/openapi.json", "This description.", show_description, "OpenApi"});
  return routes;
}

Json show_description(const ApiCall& call) { return describe_api(all_routes(call.engine.registry())); }

// If the path fits the pattern, what it has in the place of the pattern's {parameter}.
std::optional<std::string> match(std::string_view pattern, const std::vector<std::string>& path) {
  std::string target;
  for (const std::string& segment : path) {
    if (pattern.empty()) return std::nullopt;
    const std::string_view wanted = pattern.substr(1, pattern.find('/', 1) - 1);
    pattern.remove_prefix(wanted.size() + 1);
    if (wanted.starts_with('{')) {
      target = segment;
    } else if (wanted != segment) {
      return std::nullopt;
    }
  }
  return pattern.empty() ? std::optional(target) : std::nullopt;
}

HttpReply follow(const Route& route, const HttpRequest& request, EngineCaller& engine, std::string target) {
  ApiCall call{.engine = engine, .target = std::move(target), .query = Json::object()};
  for (const auto& [key, value] : request.query) {
    // A reader may add what it likes, but a misspelt ?dry_run must not run for real.
    const bool known = std::ranges::count(route.query.parts, key, &Shape::key) > 0;
    if (known || request.method != "GET") call.query[key] = value;
  }
  call.query = conform(call.query, route.query, "query");
  const Json body = trim(request.body).empty() ? Json::object() : parse_json(request.body);
  call.body = conform(body, route.body.value_or(Shape()), "");

  const Json result = route.handle(call);
  if (route.text_type != nullptr) return {.content_type = route.text_type, .body = result.get<std::string>()};
  return {.status = route.status, .body = to_text(result) + "\n"};
}

int http_status(Refusal::Kind kind) {
  switch (kind) {
    case Refusal::Kind::bad_input: return 400;
    case Refusal::Kind::not_found: return 404;
    case Refusal::Kind::conflict: return 409;
    default: return 503;
  }
}

}  // namespace

HttpReply error_reply(int status, const std::string& message) {
  return {.status = status, .body = to_text({{"error", message}}) + "\n"};
}

Api::Api(EngineCaller& engine) : engine_(engine), routes_(all_routes(engine.registry())) {}

Api::~Api() = default;

HttpReply Api::answer(const HttpRequest& request) const {
  std::string methods;
  for (const Route& route : routes_) {
    const std::optional<std::string> target = match(route.path, request.path);
    if (!target) continue;
    methods += fmt::format("{}{}", methods.empty() ? "" : ", ", route.method);
    try {
      if (request.method == route.method) return follow(route, request, engine_, *target);
    } catch (const Refusal& refusal) {
      return error_reply(http_status(refusal.kind()), refusal.what());
    } catch (const std::exception& error) {
      return error_reply(500, error.what());
    }
  }
  if (methods.empty()) return error_reply(404, "there is no such route; /api/v1/openapi.json lists them");
  HttpReply reply = error_reply(405, "this route takes only " + methods);
  reply.headers["Allow"] = methods;
  return reply;
}

}  // namespace lull
