// Reads many records from one log for replay: in log order, in long runs, and checked against their batches'
// checksums. The caller keeps the records live meanwhile. One that is unreadable or damaged is left unread.
#pragma once

#include "storage/store/logs.h"

namespace lull {

// A live record, or the part of one that is still live.
struct LiveRecord {
  IndexEntry entry;
  Buffer data;
  bool read = false;
};

class RecordReader {
 public:
  RecordReader(Runtime& runtime, Members& members, const Table& table, DataPath& data, const Logs& logs)
      : runtime_(runtime), members_(members), table_(table), data_(data), logs_(logs) {}

  Task<> read(DiskId host, std::vector<LiveRecord*> records);

 private:
  Task<> read_run(DiskId host, std::span<LiveRecord* const> records);

  Runtime& runtime_;
  Members& members_;
  const Table& table_;
  DataPath& data_;
  const Logs& logs_;
};

}  // namespace lull
