// Where the bytes of a copy are: in its live records, else in its filled granules at home, else they are
// zeros.
#pragma once

#include "storage/table/log_index.h"
#include "storage/table/table.h"

namespace lull {

// In address order, calls at_home(offset, length) for the runs that are at home, and in_log(entry) for the
// records that have data. What it skips is zeros.
template <class AtHome, class InLog>
void for_each_place(const Table& table, const LogIndex& index, CopyKey key, const Piece& piece,
                    AtHome at_home, InLog in_log) {
  const uint64_t filled = table.copy(key).filled;
  uint64_t at = piece.offset;
  for (const IndexEntry& entry : index.entries(key, piece.offset, piece.length)) {
    table.geometry().for_each_run(filled, at, entry.offset() - at, at_home);
    if (entry.kind() == RecordKind::data) in_log(entry);
    at = entry.offset() + entry.length;
  }
  table.geometry().for_each_run(filled, at, piece.end() - at, at_home);
}

// What the copy's live records cover.
inline Ranges recorded_ranges(const LogIndex& index, CopyKey key) {
  Ranges ranges;
  for (const IndexEntry& entry : index.entries(key)) ranges.add(entry.range());
  return ranges;
}

// What the copy is known not to have, at home or in a record.
inline Ranges missing_ranges(const Table& table, const LogIndex& index, CopyKey key) {
  const Ranges missing = table.marks_on(Mark::missing, key);
  return missing.empty() ? missing : missing.without(recorded_ranges(index, key));
}

// The granules that may hold anything but a hole.
inline uint64_t content_granules(const Table& table, const LogIndex& index, CopyKey key) {
  uint64_t granules = table.copy(key).filled;
  for (const IndexEntry& entry : index.entries(key)) {
    if (entry.kind() == RecordKind::hole) {
      granules &= ~table.geometry().granules_covered(entry.offset(), entry.length);
    } else {
      granules |= table.geometry().granules_touched(entry.offset(), entry.length);
    }
  }
  for (const Ranges& marked : {missing_ranges(table, index, key), table.marks_on(Mark::behind, key)}) {
    for (const Range range : marked)
      granules |= table.geometry().granules_touched(range.from, range.length());
  }
  return granules;
}

// With parity: what has to be read of a cell. The rest counts as zeros, and so does what is missing.
inline Ranges stored_ranges(const Table& table, Cell cell) {
  Ranges stored = table.geometry().ranges_of(table.filled_in(cell));
  if (const std::optional<ExtentId> extent = table.extent_in(cell)) {
    for (const Range missing : table.marks_on(Mark::missing, table.key(*extent, 0)))
      stored.remove(table.geometry().blocks_within(missing));
  }
  return stored;
}

// Whether every granule that the piece touches is filled.
inline bool is_filled(const Table& table, CopyKey key, const Piece& piece) {
  const uint64_t filled = table.copy(key).filled;
  return filled == kAllGranules ||
         (table.geometry().granules_touched(piece.offset, piece.length) & ~filled) == 0;
}

}  // namespace lull
