#include "input/shape.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <nlohmann/json.hpp>

#include "input/text.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"

namespace lull {
namespace {

using Type = Shape::Type;

bool is_numeric(Type type) { return type == Type::count || type == Type::number || type == Type::bytes; }
bool is_duration(const Shape& shape) { return shape.type == Type::number && shape.key.ends_with("_seconds"); }
bool has_max(const Shape& shape) { return shape.max < std::numeric_limits<double>::max(); }

std::string word_of(const Json& value) {
  return value.is_string() ? to_lower(trim(value.get_ref<const std::string&>())) : "";
}

std::string range_of(const Shape& shape) {
  const auto show = [&](double bound) {
    return shape.type == Type::bytes ? format_bytes(static_cast<uint64_t>(bound)) : fmt::format("{}", bound);
  };
  if (has_max(shape)) return fmt::format(" from {} to {}", show(shape.min), show(shape.max));
  return fmt::format(" of {} or more", show(shape.min));
}

std::string wanted_for(const Shape& shape) {
  switch (shape.type) {
    case Type::flag: return "true or false";
    case Type::count: return "a whole number" + range_of(shape);
    case Type::number:
      return "a number" + range_of(shape) + (is_duration(shape) ? R"(, or a time such as "15m")" : "");
    case Type::bytes: return "a size" + range_of(shape) + R"(, written like 1073741824, "1G" or "1 GiB")";
    case Type::choice: return fmt::format("one of {}", fmt::join(shape.choices, ", "));
    case Type::text: return "text in quotes, neither empty nor with control characters";
    case Type::word: return "text in quotes, without a zero byte";
    case Type::list: return "a list in [ ]" + range_of(shape) + " entries";
    default: return "an object in { }";
  }
}

[[noreturn]] void refuse_value(const Json& value, const Shape& shape, const std::string& path) {
  constexpr size_t kShownBytes = 60;
  std::string given = to_text(value);
  if (given.size() > kShownBytes)
    given = value.is_string() ? "such long text" : fmt::format("this {}", value.type_name());
  const bool or_object = !shape.parts.empty() && shape.type < Type::list;
  const std::string near = nearest_word(word_of(value), shape.choices);
  refuse_input("{} must be {}{}, not {}{}", path.empty() ? "the whole" : path, wanted_for(shape),
               or_object ? ", or an object" : "", printable(given),
               near.empty() ? "" : fmt::format("; did you mean \"{}\"?", near));
}

void refuse_if_too_long(const Json& value, const Shape& shape, const std::string& path) {
  if (!value.is_string() || (shape.type != Type::text && shape.type != Type::word)) return;
  const size_t bytes = value.get_ref<const std::string&>().size();
  const size_t usual = shape.type == Type::text ? kLongestText : kLongestArgument;
  const size_t most = has_max(shape) ? static_cast<size_t>(shape.max) : usual;
  if (bytes > most) refuse_input("{} has {} bytes, and the limit is {}; shorten it", path, bytes, most);
}

Json plain_number(const Json& value, const Shape& shape) {
  double number = NAN;
  const std::string word = word_of(value);
  if (value.is_number()) {
    number = value.get<double>();
  } else if (shape.type == Type::bytes) {
    if (const auto bytes = parse_bytes(word)) number = static_cast<double>(*bytes);
  } else if (is_duration(shape)) {
    number = parse_duration(word).value_or(NAN);
  } else if (std::from_chars(word.data(), word.data() + word.size(), number).ptr !=
             word.data() + word.size()) {
    return nullptr;
  }
  const bool fits = number >= shape.min && number <= shape.max && number < 0x1p63;
  return fits && (shape.type == Type::number || number == std::floor(number)) ? json_number(number) : Json();
}

// Null if the value is not of the shape.
Json plain_scalar(const Json& value, const Shape& shape) {
  if (is_numeric(shape.type)) return plain_number(value, shape);
  std::string word = word_of(value);
  if (shape.type == Type::flag) {
    if (word == "true" || word == "on" || word == "yes") return true;
    if (word == "false" || word == "off" || word == "no") return false;
    return value.is_boolean() ? value : Json();
  }
  if (shape.type == Type::choice) {
    if (std::ranges::count(shape.choices, word) == 0) std::ranges::replace(word, '_', '-');
    return std::ranges::count(shape.choices, word) > 0 ? Json(word) : Json();
  }
  if (!value.is_string()) return nullptr;
  const auto& text = value.get_ref<const std::string&>();
  if (shape.type == Type::word) return text.find('\0') == std::string::npos ? value : Json();
  return shape.type == Type::text && !word.empty() && printable(text) == text ? value : Json();
}

bool asks_for_default(const Json& value, const Shape& shape) {
  const std::string word = word_of(value);
  return value.is_null() || (is_numeric(shape.type) && (word == "auto" || word == "adaptive"));
}

std::string join_path(const std::string& path, const std::string& key) {
  return path.empty() ? key : path + "." + key;
}

[[noreturn]] void refuse_key(const std::string& key, const Shape& shape, const std::string& path) {
  std::vector<std::string> keys;
  std::string fix;
  for (const Shape& part : shape.parts) {
    keys.push_back(part.key);
    if (part.type == Type::object && std::ranges::count(part.parts, key, &Shape::key) > 0) {
      fix += fmt::format("{} \"{}\"", fix.empty() ? "move it into" : " or", part.key);
    }
  }
  if (const std::string near = nearest_word(key, keys); !near.empty()) {
    fix = fmt::format("did you mean \"{}\"?", near);
  }
  if (fix.empty())
    fix = keys.empty() ? "remove it" : fmt::format("the keys here are {}", fmt::join(keys, ", "));
  refuse_input("{} is an unknown key; {}", join_path(path, printable(key)), fix);
}

Json conform_object(const Json& value, const Shape& shape, const std::string& path) {
  Json plain = Json::object();
  for (const auto& [key, given] : value.items()) {
    const auto part = std::ranges::find(shape.parts, key, &Shape::key);
    if (part == shape.parts.end()) refuse_key(key, shape, path);
    if (!asks_for_default(given, *part)) plain[key] = conform(given, *part, join_path(path, key));
  }
  for (const Shape& part : shape.parts) {
    if (part.required && !plain.contains(part.key)) {
      refuse_input("{} is missing; add it. {}", join_path(path, part.key), part.help);
    }
  }
  return plain;
}

}  // namespace

namespace shapes {

Shape key(const char* name, Type type, const char* help) { return {.key = name, .type = type, .help = help}; }

Shape key(const char* name, Type type, double min, double max, const char* help) {
  return {.key = name, .type = type, .help = help, .min = min, .max = max};
}

Shape choice(const char* name, std::vector<std::string> choices, const char* help) {
  return {.key = name, .type = Type::choice, .help = help, .choices = std::move(choices)};
}

Shape with_parts(Shape shape, std::vector<Shape> parts) {
  shape.parts = std::move(parts);
  return shape;
}

Shape object(const char* name, const char* help, std::vector<Shape> parts) {
  return with_parts(key(name, Type::object, help), std::move(parts));
}

Shape list(const char* name, Type element, const char* help) {
  return with_parts(key(name, Type::list, 1, 1024, help), {key("", element, "")});
}

Shape required(Shape shape) {
  shape.required = true;
  return shape;
}

}  // namespace shapes

Json conform(const Json& value, const Shape& shape, const std::string& path) {
  refuse_if_too_long(value, shape, path);
  if (shape.type == Type::policy) {
    if (value.is_string()) return {{"policy", value}};
    if (value.is_object()) return value;
  } else if (shape.type == Type::list) {
    const auto length = static_cast<double>(value.size());
    if (value.is_array() && length >= shape.min && length <= shape.max) {
      Json plain = Json::array();
      for (const Json& element : value) {
        plain.push_back(conform(element, shape.parts.front(), fmt::format("{}[{}]", path, plain.size())));
      }
      return plain;
    }
  } else if (value.is_object() && (shape.type == Type::object || !shape.parts.empty())) {
    return conform_object(value, shape, path);
  } else if (Json plain = plain_scalar(value, shape); !plain.is_null()) {
    return plain;
  }
  refuse_value(value, shape, path);
}

}  // namespace lull
