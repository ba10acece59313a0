// The moves that let a set of disks sleep: Figure 6 of Kan, Kobayashi and Yokota.
#pragma once

#include "policies/layout/pool/inventory.h"

namespace lull::pool {

struct SleepPlan {
  std::vector<DiskId> sleepers;
  std::vector<Move> moves;
};

// After the moves, every extent has an awake copy and its writes reach as many disks as it has copies.
// Disks are left out of the sleepers where the others lack the room for that. `wanted` has no host.
SleepPlan plan_sleep(const VolumeView& view, const Rules& rules, std::vector<DiskId> wanted);

}  // namespace lull::pool
