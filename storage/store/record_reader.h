// Reads records from the logs, and checks them against their checksums. The caller keeps them live meanwhile.
#pragma once

#include <map>

#include "storage/store/damage.h"
#include "storage/store/logs.h"

namespace lull {

// A live record, or the part of one that is still live.
struct LiveRecord {
  IndexEntry entry;
  Buffer data;
  Ranges bad;  // what could not be read or is damaged, by offset in the extent
};

class RecordReader {
 public:
  RecordReader(Runtime& runtime, Members& members, const Table& table, DataPath& data, const Logs& logs,
               Damage& damage)
      : runtime_(runtime), members_(members), table_(table), data_(data), logs_(logs), damage_(damage) {}

  // With `bad`, what is damaged is noted there. Without, it gives Error::corrupt.
  Task<Error> read(IndexEntry entry, Buffer out, IoStyle style, Ranges* bad = nullptr);
  // Reads all that can be read, and notes the rest.
  Task<> survey(IndexEntry entry, Buffer out, IoStyle style, Ranges& bad);
  // For replay: many records of one log, in log order and in long runs.
  Task<> read_all(DiskId host, std::vector<LiveRecord*> records);

 private:
  // In format 1 only a whole batch can be checked, so the latest is kept for a moment.
  struct WholeBatch {
    explicit WholeBatch(Loop& loop) : turn(loop, 1) {}

    Semaphore turn;
    uint64_t sequence = 0;
    Time read_at{};
    Buffer bytes;
  };

  LogFormat format_of(DiskId host) const { return log_format(table_.header(), table_.disk(host)); }
  Task<Error> read_with_sums(IndexEntry entry, Buffer out, IoStyle style, Ranges& bad);
  Task<Error> read_in_batch(IndexEntry entry, Buffer out, IoStyle style, Ranges& bad);
  Task<Error> read_to_batch_end(DiskId host, uint64_t start, uint64_t last_batch, uint64_t length,
                                Buffer& run, IoStyle style);
  bool is_whole_batch(const IndexEntry& entry, Bytes batch) const;
  Ranges find_bad(const IndexEntry& entry, Bytes sectors, Bytes sums) const;
  Task<> read_run(DiskId host, std::span<LiveRecord* const> records);

  Runtime& runtime_;
  Members& members_;
  const Table& table_;
  DataPath& data_;
  const Logs& logs_;
  Damage& damage_;
  std::map<DiskId, WholeBatch> whole_batches_;
};

}  // namespace lull
