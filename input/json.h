// JSON in and out, for config files and the admin API alike.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <string_view>

namespace lull {

using Json = nlohmann::ordered_json;

constexpr size_t kMaxJsonDepth = 16;
constexpr size_t kMaxJsonKeys = 256;  // in one object
constexpr size_t kMaxJsonKeyBytes = 256;

// Takes comments: //, /* */ and #. A Refusal gives the line and column of a syntax error, or names a
// doubled key or the limit that was passed.
Json parse_json(std::string_view text);

// Replaces bytes that are not UTF-8. One line unless `indent` is given.
std::string to_text(const Json& json, int indent = -1);

// Whole numbers without their ".0".
Json json_number(double number);

}  // namespace lull
