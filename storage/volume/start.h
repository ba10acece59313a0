// Opening a volume has two halves, so that a check can run the first alone.
#pragma once

#include "storage/volume/engine.h"

namespace lull {

struct Recovered {
  std::unique_ptr<Engine> engine;
  bool was_clean = false;
  uint64_t table_version = 0;  // of the one chosen
  std::vector<DiskId> uneven_labels;
};

// Reads labels, tables and logs, and works out in memory what is current. Writes nothing. Throws a Refusal
// if the volume cannot be served.
Task<Recovered> recover(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks,
                        bool will_write, std::shared_ptr<History> history = nullptr);

// Makes that durable. The volume may have failed afterwards.
Task<Error> record_start(Recovered& recovered);

}  // namespace lull
