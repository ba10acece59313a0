// What is valid in a config, but unlikely to do what its writer meant.
#pragma once

#include "server/config/config.h"

namespace lull {

std::vector<std::string> advice_on(const Config& config);

}  // namespace lull
