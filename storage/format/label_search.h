// Finds a disk's two labels, in either format. It only reads.
#pragma once

#include "storage/format/table_pages.h"

namespace lull {

class Disk;

ReadBytes reader_of(Disk& disk);

struct FoundLabels {
  std::optional<Label> label;  // the one that counts
  LabelPair pair = LabelPair::same;
  bool has_first = false;
  bool has_last = false;
  bool has_signpost = false;  // the one that its format asks for, if any
};

Task<FoundLabels> find_labels(ReadBytes read, uint64_t disk_bytes);

// For a disk of format 1 that has lost both labels, as to a new GPT. Makes up a label from the disk's own
// table, if that is whole and has a disk of this size, preferring the one named. The table does not have the
// volume's identity, so that is left zero.
Task<std::optional<Label>> infer_label(ReadBytes read, uint64_t disk_bytes, std::string name);

}  // namespace lull
