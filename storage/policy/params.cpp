#include "storage/policy/params.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "storage/base/error.h"
#include "storage/base/refuse.h"

namespace lull {
namespace {

// What the value should have been, or nothing if it is right.
std::string objection(const ParamSpec& spec, const ParamValue& value) {
  if (spec.type == ParamSpec::Type::flag) return std::holds_alternative<bool>(value) ? "" : "true or false";
  if (spec.type == ParamSpec::Type::choice) {
    const auto* text = std::get_if<std::string>(&value);
    if (text != nullptr && std::ranges::count(spec.choices, *text) > 0) return "";
    return fmt::format("one of {}", fmt::join(spec.choices, ", "));
  }
  const bool whole = spec.type != ParamSpec::Type::number;
  const auto* number = std::get_if<double>(&value);
  if (number != nullptr && *number >= spec.min && *number <= spec.max &&
      (!whole || std::floor(*number) == *number)) {
    return "";
  }
  const char* kind = whole ? "a whole number" : "a number";
  if (spec.max == std::numeric_limits<double>::max()) return fmt::format("{}, at least {}", kind, spec.min);
  return fmt::format("{} from {} to {}", kind, spec.min, spec.max);
}

}  // namespace

const ParamValue& Params::get(std::string_view name) const {
  const auto found = values_.find(name);
  ensure(found != values_.end(), "a policy reads only params that are set");
  return found->second;
}

Params complete_params(std::string_view section, const std::vector<ParamSpec>& specs, const Params& given) {
  for (const auto& [name, value] : given.values()) {
    const auto spec = std::ranges::find(specs, name, &ParamSpec::name);
    if (spec == specs.end()) {
      refuse_input("{}.{} is not a setting of this policy; remove it", section, name);
    }
    if (const std::string wanted = objection(*spec, value); !wanted.empty()) {
      refuse_input("{}.{} must be {}", section, name, wanted);
    }
  }
  Params params = given;
  for (const ParamSpec& spec : specs) {
    if (spec.fallback && !params.has(spec.name)) params.set(spec.name, *spec.fallback);
  }
  return params;
}

}  // namespace lull
