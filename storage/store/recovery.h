// Rebuilds the log index at a start: from the copy that a clean stop saved, or by reading each log once, in
// sequence. It writes nothing, and changes the table in memory only.
#pragma once

#include "storage/store/store.h"

namespace lull {

void restore_index(Store& store, const std::vector<IndexEntry>& saved);

// After a crash. Indexes the live records, places the extents that only records know of, and marks as
// unsynced those whose records may not have reached every copy. A copy whose log may have lost its last
// batches is marked as behind. Gives the hosts whose logs are damaged. With `past_damage`, the records after
// the damage are taken too.
Task<std::vector<DiskId>> recover_logs(Store& store, bool past_damage);

}  // namespace lull
