#pragma once

#include <string>

namespace lull {

// Blocks, for some seconds at most. Gives why the JSON did not arrive, or nothing. That never quotes the URL,
// which may hold a secret.
std::string post_json(const std::string& url, const std::string& json);

}  // namespace lull
