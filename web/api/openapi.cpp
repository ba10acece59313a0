// The routes as OpenAPI 3.1. The schemas of replies come from replies.json.
#include "storage/base/text.h"
#include "web/api/route.h"
#include "web/assets.h"
#include "web/version.h"

namespace lull {
namespace {

Json reply_schema(std::string name) {
  const bool list = name.ends_with("[]");
  if (list) name.resize(name.size() - 2);
  const Json reference = {{"$ref", "#/components/schemas/" + name}};
  return list ? Json{{"type", "array"}, {"items", reference}} : reference;
}

Json with_content(const char* description, const char* type, Json schema) {
  Json json;
  json["description"] = description;
  json["content"][type != nullptr ? type : "application/json"]["schema"] = std::move(schema);
  return json;
}

Json describe_route(const Route& route) {
  const std::string path = route.path;
  Json json = {{"summary", route.summary}};
  if (const size_t open = path.find('{'); open != std::string::npos) {
    json["parameters"].push_back({{"name", path.substr(open + 1, path.find('}') - open - 1)},
                                  {"in", "path"},
                                  {"required", true},
                                  {"schema", {{"type", "string"}}}});
  }
  for (const Shape& part : route.query.parts) {
    json["parameters"].push_back({{"name", part.key}, {"in", "query"}, {"schema", schema_of(part)}});
  }
  if (route.body)
    json["requestBody"] = with_content("JSON of 64 KiB at most.", nullptr, schema_of(*route.body));
  json["responses"][std::to_string(route.status)] =
      with_content("Success.", route.text_type, reply_schema(route.reply));
  json["responses"]["default"] = with_content("A refusal.", nullptr, reply_schema("Error"));
  if (path.starts_with("/api/")) json["security"] = Json::parse(R"([{"token": []}, {}])");
  return json;
}

}  // namespace

Json describe_api(const std::vector<Route>& routes) {
  Json json = {{"openapi", "3.1.0"}, {"info", {{"title", "lull admin API"}, {"version", version()}}}};
  for (const Route& route : routes) json["paths"][route.path][to_lower(route.method)] = describe_route(route);
  json["paths"]["/"]["get"]["summary"] = "The dashboard.";
  json["paths"]["/"]["get"]["responses"]["200"] = with_content("Success.", "text/html", reply_schema("Text"));
  json["components"]["schemas"] = Json::parse(find_asset("api/replies.json"));
  json["components"]["securitySchemes"]["token"] = {
      {"type", "http"}, {"scheme", "bearer"}, {"description", "Needed if the config has admin.token_file."}};
  return json;
}

}  // namespace lull
