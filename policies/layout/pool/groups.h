// Off-load groups. A disk's group is fixed when it joins; a group's first disk in service is its host.
#pragma once

#include "storage/policy/layout.h"

namespace lull::pool {

// The first `groups` disks each found a group. The rest, largest first, join the one with the least space.
// In a new volume, disks then change groups for as long as that makes the smallest group larger.
void assign_groups(std::span<DiskRoom> disks, size_t first_new, size_t groups);

std::optional<DiskId> host_of(const VolumeView& view, DiskId disk);

}  // namespace lull::pool
