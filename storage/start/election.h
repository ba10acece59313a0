// Chooses the table that a volume starts from, or refuses. See "Choosing a table" in docs/durability.md.
#pragma once

#include "storage/start/arrival.h"

namespace lull {

struct Election {
  std::vector<Arrival> arrivals;
  StoredTable table;
  uint64_t highest_version = 0;  // of all the tables seen
  uint64_t volume_uuid = 0;
  std::optional<size_t> kept;  // the arrival whose history the user chose, after a split

  Arrival* find(const DiskEntry& entry);  // the one with its label
  bool trusts(const Arrival& arrival, const DiskEntry& entry) const;
};

// Throws a Refusal of the kind `not_found` if no disk has a label.
Task<Election> elect(Site& site, const VolumeSettings& settings, std::vector<FoundDisk> disks,
                     bool will_write);

}  // namespace lull
