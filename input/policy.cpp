#include "input/policy.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "storage/base/refuse.h"

namespace lull {
namespace {

Shape::Type shape_type(ParamSpec::Type type) {
  switch (type) {
    case ParamSpec::Type::flag: return Shape::Type::flag;
    case ParamSpec::Type::count: return Shape::Type::count;
    case ParamSpec::Type::bytes: return Shape::Type::bytes;
    case ParamSpec::Type::choice: return Shape::Type::choice;
    default: return Shape::Type::number;
  }
}

// Makes the objects on the way to a name such as "exchange.period_seconds".
Shape& part_named(Shape& shape, std::string_view name) {
  const size_t dot = name.find('.');
  const std::string key(name.substr(0, dot));
  const auto found = std::ranges::find(shape.parts, key, &Shape::key);
  Shape& part = found != shape.parts.end() ? *found : shape.parts.emplace_back(Shape{.key = key});
  return dot == std::string_view::npos ? part : part_named(part, name.substr(dot + 1));
}

Json::json_pointer pointer_to(std::string name) {
  std::ranges::replace(name, '.', '/');
  return Json::json_pointer("/" + name);
}

bool takes(const Shape& policy, const std::string& key) {
  return std::ranges::count(policy.parts, key, &Shape::key) > 0;
}

void refuse_if_for_another(const std::string& key, const Shape& shape, const Shape& chosen) {
  if (takes(chosen, key)) return;
  std::vector<std::string> takers;
  for (const Shape& policy : shape.parts) {
    if (takes(policy, key)) takers.push_back(policy.key);
  }
  if (takers.empty()) return;
  refuse_input("{0}.{1} is not a setting of \"{2}\"; remove it, or set {0}.policy to {3}", shape.key, key,
               chosen.key, fmt::join(takers, " or "));
}

}  // namespace

Shape policy_shape(const std::string& key, const std::vector<PolicyInfo>& policies,
                   const std::vector<Shape>& shared) {
  Shape section{.key = key, .type = Shape::Type::policy};
  for (const PolicyInfo& policy : policies) {
    Shape& shape = section.parts.emplace_back(Shape{.key = policy.name, .help = policy.summary});
    shape.parts.push_back({.key = "policy", .type = Shape::Type::choice, .choices = {policy.name}});
    for (const ParamSpec& spec : policy.params) {
      Shape& part = part_named(shape, spec.name);
      part.type = shape_type(spec.type);
      part.help = spec.help;
      part.min = spec.min;
      part.max = spec.max;
      part.choices = spec.choices;
      part.fallback = spec.fallback;
    }
    shape.parts.insert(shape.parts.end(), shared.begin(), shared.end());
  }
  return section;
}

Json conform_policy(const Json& section, const Shape& shape, const std::string& otherwise) {
  Shape names{.type = Shape::Type::choice};
  for (const Shape& policy : shape.parts) names.choices.push_back(policy.key);
  const Json given = section.value("policy", Json());
  const std::string name = conform(given.is_null() ? Json(otherwise) : given, names, shape.key + ".policy");

  const Shape& chosen = *std::ranges::find(shape.parts, name, &Shape::key);
  for (const auto& [key, value] : section.items()) refuse_if_for_another(key, shape, chosen);
  Json plain = conform(section, chosen, shape.key);
  plain["policy"] = name;
  return plain;
}

PolicyChoice read_policy(const Json& section, const PolicyInfo& policy) {
  PolicyChoice choice{.name = policy.name};
  for (const ParamSpec& spec : policy.params) {
    const Json::json_pointer pointer = pointer_to(spec.name);
    if (!section.contains(pointer)) continue;
    const Json& value = section.at(pointer);
    if (value.is_string()) {
      choice.params.set(spec.name, value.get<std::string>());
    } else if (value.is_number()) {
      choice.params.set(spec.name, value.get<double>());
    } else {
      choice.params.set(spec.name, value != false);  // giving a flag's object sets it
    }
  }
  return choice;
}

Json json_of(const ParamValue& value) {
  if (const auto* number = std::get_if<double>(&value)) return json_number(*number);
  if (const auto* flag = std::get_if<bool>(&value)) return *flag;
  return std::get<std::string>(value);
}

Json json_of(const PolicyChoice& choice) {
  Json section = {{"policy", choice.name}};
  // In the order of their names, so a flag comes before the keys of its object.
  for (const auto& [name, value] : choice.params.values()) {
    const Json::json_pointer pointer = pointer_to(name);
    Json& parent = section[pointer.parent_pointer()];
    if (parent == false) continue;
    if (!parent.is_object()) parent = Json::object();
    parent[pointer.back()] = json_of(value);
  }
  return section;
}

}  // namespace lull
