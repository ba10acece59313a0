// A policy and its params as JSON, such as {"policy": "offload", "idle_seconds": 60}. The keys come from
// the registry, for config files and the admin API alike.
#pragma once

#include "input/shape.h"
#include "storage/policy/registry.h"

namespace lull {

// The section named `key`, with a part for each policy. Every policy also takes the keys of `shared`.
Shape policy_shape(const std::string& key, const std::vector<PolicyInfo>& policies,
                   const std::vector<Shape>& shared = {});

template <class Entry>
std::vector<PolicyInfo> infos_of(const std::vector<Entry>& entries) {
  return {entries.begin(), entries.end()};
}

// Checks a section against the policy that it names, or else against `otherwise`. Gives it in plain form,
// with "policy" set.
Json conform_policy(const Json& section, const Shape& shape, const std::string& otherwise);

// From a section in plain form.
PolicyChoice read_policy(const Json& section, const PolicyInfo& policy);

Json json_of(const PolicyChoice& choice);
Json json_of(const ParamValue& value);

}  // namespace lull
