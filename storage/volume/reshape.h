// Gives a stopped volume room to grow, in place. No copy moves. A crash at any point leaves a volume that
// opens whole, in the old shape or the new one. Each of these needs every disk, and otherwise throws a
// Refusal.
#pragma once

#include "storage/volume/volume.h"

namespace lull {

struct EnlargedDisk {
  std::string name;
  uint64_t old_bytes = 0;
  uint64_t new_bytes = 0;
};

// Gives the data disks that have become larger all the slots that fit. The volume keeps its size.
Task<std::vector<EnlargedDisk>> enlarge_disks(Environment environment, VolumeSettings settings,
                                              std::vector<FoundDisk> disks);

// Makes a mirror of one set a pool. False if it is a pool already.
Task<bool> convert_to_pool(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks);

}  // namespace lull
