// What a JSON value may be. One description both checks users' input and gives its JSON Schema.
#pragma once

#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "input/json.h"
#include "storage/policy/params.h"

namespace lull {

struct Shape {
  enum class Type : uint8_t {
    flag,
    count,
    number,
    bytes,
    choice,
    text,  // one line, not empty
    word,  // of an argv: any text
    list,
    object,
    policy,  // an object that read_policy checks, once it is known which policy it is for
  };

  std::string key;
  Type type = Type::object;
  std::string help;
  double min = 0;  // of a number or a list's length; `max` also of a text's bytes
  double max = std::numeric_limits<double>::max();
  std::vector<std::string> choices;
  std::optional<ParamValue> fallback;  // for the schema only
  bool required = false;
  // An object's keys, a list's one kind of element, or a shape for each policy. A flag, a choice or a text
  // that has parts may be given as such an object instead.
  std::vector<Shape> parts;
};

// The value in its one plain form: sizes as numbers, choices in lower case. Null, and "auto" for a number,
// stand for the default and are left out. A Refusal names the key, starting from `path`, and the fix.
Json conform(const Json& value, const Shape& shape, const std::string& path);

// Shapes in few words.
namespace shapes {
Shape key(const char* name, Shape::Type type, const char* help);
Shape key(const char* name, Shape::Type type, double min, double max, const char* help);
Shape choice(const char* name, std::vector<std::string> choices, const char* help);
Shape object(const char* name, const char* help, std::vector<Shape> parts);
Shape list(const char* name, Shape::Type element, const char* help);
Shape with_parts(Shape shape, std::vector<Shape> parts);
Shape required(Shape shape);
}  // namespace shapes

constexpr size_t kLongestText = 4096;                 // unless its shape says less; no path is longer
constexpr size_t kLongestArgument = (128 << 10) - 1;  // the most that Linux passes as one argument
constexpr double kLargestBytes = 0x1p60;
constexpr double kYearSeconds = 365 * 86400.0;

Json schema_of(const Shape& shape);

}  // namespace lull
