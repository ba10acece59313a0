// Reads what disks say about themselves, without a config. It locks nothing and writes nothing, but wakes
// them.
#pragma once

#include <map>

#include "storage/format/table_pages.h"

namespace lull {

struct LabelledDisk {
  std::string path;
  std::string problem;  // why it could not be opened
  std::string content;  // what else a probe found on it
  uint64_t size_bytes = 0;
  std::optional<Label> label;
};

struct Labels {
  // The newest table's entry for a disk. Null if no table was found, or if the disk is not or no longer in
  // it.
  const DiskEntry* entry_of(const LabelledDisk& disk) const;
  // Those of a volume that are not among the disks.
  std::vector<DiskEntry> absent_from(uint64_t volume_uuid) const;

  std::vector<LabelledDisk> disks;
  std::map<uint64_t, StoredTable> tables;  // the newest that was found of each volume, by its identity
};

Labels read_labels_at(const std::vector<std::string>& paths);

}  // namespace lull
