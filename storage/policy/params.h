// A policy's settings: what it declares, and the values a user gave.
#pragma once

#include <cstdint>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace lull {

using ParamValue = std::variant<bool, double, std::string>;

// Config checks, the JSON Schema, the admin API and the simulator all work from these.
struct ParamSpec {
  enum class Type : uint8_t { flag, count, number, bytes, choice };  // the middle three hold a double

  // "exchange.period_seconds" is the key `period_seconds` of the object `exchange`. The flag "exchange",
  // if there is one, is set by giving that object.
  std::string name;
  Type type = Type::number;
  std::optional<ParamValue> fallback;  // none: the policy works it out, as the help says
  double min = 0;
  double max = std::numeric_limits<double>::max();
  std::vector<std::string> choices;
  std::string help;
};

class Params {
 public:
  using Values = std::map<std::string, ParamValue, std::less<>>;

  void set(const std::string& name, ParamValue value) { values_[name] = std::move(value); }
  void erase(const std::string& name) { values_.erase(name); }
  const Values& values() const { return values_; }
  bool has(std::string_view name) const { return values_.contains(name); }

  // For a name that is set. Policies get their params with every fallback filled in.
  bool flag(std::string_view name) const { return std::get<bool>(get(name)); }
  double number(std::string_view name) const { return std::get<double>(get(name)); }
  uint64_t count(std::string_view name) const { return static_cast<uint64_t>(number(name)); }
  const std::string& choice(std::string_view name) const { return std::get<std::string>(get(name)); }

 private:
  const ParamValue& get(std::string_view name) const;

  Values values_;
};

struct PolicyChoice {
  std::string name;  // empty for the default
  Params params;
};

// Checks `given` against the specs and adds the fallbacks. A Refusal names the key as "section.key".
Params complete_params(std::string_view section, const std::vector<ParamSpec>& specs, const Params& given);

}  // namespace lull
