// Keeps neighbouring addresses on the same disks, so that reading a file wakes one disk, or two.
#pragma once

#include "policies/layout/pool/inventory.h"

namespace lull::pool {

// For each copy in turn, the disks that would suit an extent, best first: that of its nearest neighbour, and
// then the one that its address falls on if the disks are laid end to end, and those after it.
std::vector<DiskId> disks_by_address(const VolumeView& view, const Inventory& disks, ExtentId extent,
                                     size_t copy);

}  // namespace lull::pool
