// Diverted Accesses, a baseline of the LogStore paper: `two-speed`, with the reads on one copy.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

PowerEntry div_power();

}  // namespace lull
