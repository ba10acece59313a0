// A disk parks, and then goes to standby, when it has had no I/O for a while.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

PowerEntry timeout_power();

}  // namespace lull
