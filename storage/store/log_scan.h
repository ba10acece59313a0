// Reads one log from its tail after a crash, and tells its batches from its torn end. It writes nothing.
//
// A batch was durable if it lies before the fence or before the flushed position of a later batch, and is
// then taken even if some of its data is damaged. One that is damaged and may not have been durable ends the
// log.
#pragma once

#include <functional>

#include "storage/store/data_path.h"

namespace lull {

struct ScannedBatch {
  BatchHeader header;
  std::vector<Record> records;
};

struct LogScan {
  uint64_t head = 0;
  bool damaged = false;  // a batch that was durable is gone, and nothing tells what it held

  // What lies past the end. It was torn by the crash, or else it was durable and has decayed since.
  std::vector<ScannedBatch> left_out;
  bool has_unknown_batch = false;          // of which there is only a trace
  std::optional<uint64_t> settled_at_end;  // as the last header before that has it
  Ranges leftovers;                        // pages there that begin or end a batch, of any start
};

// `take` gets each batch in order, and gives false if it makes no sense. With `past_damage`, it gets those
// after a batch that is gone too.
Task<LogScan> scan_log(DataPath& data, const Table& table, DiskId host, bool past_damage,
                       std::function<bool(const ScannedBatch&)> take);

}  // namespace lull
