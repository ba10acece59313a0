// What is valid in a config, but unlikely to do what its writer meant.
#pragma once

#include "server/config/config.h"
#include "storage/policy/registry.h"

namespace lull {

// Empty unless every user of the machine may give the server commands.
std::string warning_of_open_api(const AdminSettings& admin);

std::vector<std::string> advice_on(const Config& config, const Registry& registry);

}  // namespace lull
