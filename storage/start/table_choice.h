// Chooses the table that a volume starts from, or refuses, and writes nothing. The rules are under "Choosing
// a table" in docs/architecture.md.
#pragma once

#include "storage/start/examined_disk.h"

namespace lull {

struct TableChoice {
  std::vector<ExaminedDisk> disks;
  StoredTable table;
  uint64_t highest_version = 0;  // of all the tables seen
  uint64_t volume_uuid = 0;
  std::string why_outdated;    // if a newer table may have been lost, and the settings tolerate that
  std::optional<size_t> kept;  // the disk whose history the user chose, after a split

  ExaminedDisk* find(const DiskEntry& entry);  // the one with its label
  bool trusts(const ExaminedDisk& disk, const DiskEntry& entry) const;
};

[[noreturn]] void refuse_formatted_disk(const ExaminedDisk& disk);  // which has a leftover label

// Throws a Refusal, of the kind `not_found` if no disk has a label.
Task<TableChoice> choose_table(Runtime& runtime, Members& members, const VolumeSettings& settings,
                               std::vector<FoundDisk> found, bool will_write);

}  // namespace lull
