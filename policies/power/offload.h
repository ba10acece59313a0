// Write off-loading: a disk sleeps when nobody reads it, and its writes go to a log on an awake disk.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

PowerEntry offload_power();

}  // namespace lull
