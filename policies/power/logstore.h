// "LogStore: Toward Energy-Proportional Storage Servers" (Zheng, Centeno, Chong and Bianchini): a two-speed
// disk logs its writes where it would otherwise have to speed up.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

PowerEntry logstore_power();

}  // namespace lull
