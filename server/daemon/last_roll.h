// Says, before the volume is opened, which disks it will miss. The answer is only a hint, since it comes
// from one table, and opening may find that another is newer.
#pragma once

#include "storage/api/settings.h"
#include "storage/format/table_data.h"

namespace lull {

struct LastRoll {
  bool known = false;              // a table could be read
  std::vector<DiskEntry> lacking;  // in service when the volume last ran, and not among the disks given
};

// Only reads. A disk that fails a read is passed over.
Task<LastRoll> read_last_roll(const std::vector<FoundDisk>& disks);

}  // namespace lull
