// Rebuilds the index from the logs after a crash, reading each once, in sequence.
#pragma once

#include <vector>

#include "storage/base/task.h"
#include "storage/base/types.h"

namespace lull {

struct Engine;

// Indexes the live records, places the extents that only records know of, and marks as unsynced those
// whose records may not have reached every copy. Gives the hosts whose logs are damaged.
Task<std::vector<DiskId>> recover_logs(Engine& engine);

}  // namespace lull
