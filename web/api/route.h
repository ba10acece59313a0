// A route of the admin API. The same entry serves it, checks its body and describes it in OpenAPI.
#pragma once

#include <nlohmann/json.hpp>

#include "input/shape.h"
#include "web/engine_caller.h"
#include "web/http/message.h"

namespace lull {

struct ApiCall {
  EngineCaller& engine;
  std::string target;  // what stands for {name} or {id} in the path
  Json query;          // in plain form
  Json body;           // the same
};

struct Route {
  const char* method;
  const char* path;
  const char* summary;
  Json (*handle)(const ApiCall&);
  const char* reply;  // a schema in replies.json, with "[]" after it for a list
  int status = 200;
  std::optional<Shape> body;
  Shape query;
  const char* text_type = nullptr;  // if set, `handle` gives text of this content type
};

std::vector<Route> status_routes();
std::vector<Route> command_routes();
std::vector<Route> care_routes();
std::vector<Route> policy_routes(const Registry& registry);

Json describe_api(const std::vector<Route>& routes);  // as OpenAPI

// Replies that commands give too. An unknown disk or job is a Refusal.
Json show_disk(const ApiCall& call);
Json show_job(EngineCaller& engine, uint64_t id);
Json show_volume(EngineCaller& engine);
Json show_damage(const ApiCall& call);

const DiskStatus& disk_named(const VolumeStatus& status, const std::string& name);

}  // namespace lull
