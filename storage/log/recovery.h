// Rebuilds the index from the logs after a crash, reading each once, in sequence.
#pragma once

#include <vector>

#include "storage/base/task.h"
#include "storage/format/record.h"

namespace lull {

struct Engine;
class Member;
struct DiskEntry;

struct ScannedLog {
  struct Batch {
    BatchHeader header;
    std::vector<Record> records;
  };

  uint64_t head = 0;
  std::vector<Batch> batches;
  bool damaged = false;  // a batch that had been made durable is unreadable
};

Task<ScannedLog> scan_log(Member& host, DiskEntry entry, size_t copies);

// Indexes the live records, places the extents that only records know of, and marks as unsynced those
// whose records may not have reached every copy. Gives the hosts whose logs are damaged.
Task<std::vector<DiskId>> recover_logs(Engine& engine);

}  // namespace lull
