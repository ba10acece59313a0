// What is valid in a config, but unlikely to do what its writer meant.
#pragma once

#include "server/config/config.h"
#include "storage/policy/registry.h"

namespace lull {

std::vector<std::string> advice_on(const Config& config, const Registry& registry);

}  // namespace lull
