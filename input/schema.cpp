// A shape as JSON Schema (draft 7). It describes the plain spellings; conform() forgives more.
#include <nlohmann/json.hpp>

#include "input/policy.h"
#include "input/shape.h"

namespace lull {
namespace {

using Type = Shape::Type;

Json bounded(const char* type, const Shape& shape, const char* min_key, const char* max_key) {
  Json schema = {{"type", type}, {min_key, json_number(shape.min)}};
  if (shape.max < std::numeric_limits<double>::max()) schema[max_key] = json_number(shape.max);
  return schema;
}

Json object_schema(const Shape& shape) {
  Json schema = {{"type", "object"}, {"additionalProperties", false}, {"properties", Json::object()}};
  for (const Shape& part : shape.parts) {
    schema["properties"][part.key] = schema_of(part);
    if (part.required) schema["required"].push_back(part.key);
  }
  return schema;
}

Json type_schema(const Shape& shape) {
  Json schema;
  switch (shape.type) {
    case Type::flag: return {{"type", "boolean"}};
    case Type::count: return bounded("integer", shape, "minimum", "maximum");
    case Type::number: return bounded("number", shape, "minimum", "maximum");
    case Type::choice: return {{"enum", shape.choices}};
    case Type::text:
      schema = {{"type", "string"}, {"minLength", 1}};
      if (shape.max < kLongestText) schema["maxLength"] = json_number(shape.max);
      break;
    case Type::word: return {{"type", "string"}};
    case Type::object: return object_schema(shape);
    case Type::bytes:
      schema = bounded("", shape, "minimum", "maximum");
      schema["type"] = Json::array({"integer", "string"});
      schema["pattern"] = "^[0-9.]+ *([KkMmGgTtPpEe][Ii]?)?[Bb]?$";
      break;
    case Type::list:
      schema = bounded("array", shape, "minItems", "maxItems");
      schema["items"] = schema_of(shape.parts.front());
      break;
    case Type::policy:
      for (const Shape& part : shape.parts) schema["anyOf"].push_back(schema_of(part));
      break;
  }
  return schema;
}

}  // namespace

Json schema_of(const Shape& shape) {
  Json schema = Json::object();
  if (!shape.help.empty()) schema["description"] = shape.help;
  if (shape.type < Type::list && !shape.parts.empty()) {
    schema["anyOf"] = Json::array({type_schema(shape), object_schema(shape)});
  } else {
    schema.update(type_schema(shape));
  }
  if (shape.fallback) schema["default"] = json_of(*shape.fallback);
  return schema;
}

}  // namespace lull
