// For `lull init`: what each layout would give on a set of disks.
#pragma once

#include <string>
#include <vector>

#include "storage/api/settings.h"

namespace lull {

struct SizedDisk {
  DiskSettings settings;
  uint64_t bytes = 0;
};

// Leaves out the layouts that do not suit the disks. Empty if none does, as when a disk's size is unknown.
std::string layout_table(const std::vector<SizedDisk>& disks, bool disks_sleep);

}  // namespace lull
