// Keeps every disk at full speed.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

PowerEntry always_on_power();

}  // namespace lull
