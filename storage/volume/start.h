// Opening a volume has two halves, so that a check can run the first alone.
#pragma once

#include "storage/start/disk_match.h"
#include "storage/volume/engine.h"

namespace lull {

struct Recovered {
  std::unique_ptr<Engine> engine;
  bool was_clean = false;
  bool was_in_order = false;   // or every disk was asleep, with nothing left to do
  uint64_t table_version = 0;  // of the one chosen
  DiskMatch match;
};

// Reads labels, tables and logs, and works out in memory what is current. Writes nothing. Throws a Refusal
// if the volume cannot be served. An upgrade has the table changed by `convert` as soon as it has been
// chosen.
Task<Recovered> recover(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks,
                        bool will_write, std::shared_ptr<History> history = nullptr,
                        std::function<void(TableData&)> convert = nullptr);

// Makes that durable. The volume may have failed afterwards.
Task<Error> record_start(Recovered& recovered);

}  // namespace lull
