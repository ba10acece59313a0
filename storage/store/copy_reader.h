// Reads what a copy holds: its live records, over its filled granules, over zeros. The caller holds a lock on
// the range of every copy that it names. After an error the buffer's contents are undefined.
#pragma once

#include "storage/store/logs.h"

namespace lull {

class CopyReader {
 public:
  CopyReader(const Table& table, const LogIndex& index, const Redundancy& redundancy, DataPath& data,
             Logs& logs)
      : table_(table), index_(index), redundancy_(redundancy), data_(data), logs_(logs) {}

  Homes disks_to_read(CopyKey key, const Piece& piece) const;  // those that a read would go to

  Task<Error> read(CopyKey key, Piece piece, Buffer out, const IoStyle& style);
  // From the first source that can give it, in ever smaller parts if none can. Adds those that fail to `bad`.
  Task<Error> read_any(CopyKeys sources, Piece piece, Buffer out, IoStyle style, CopySet& bad);

 private:
  Task<Error> read_in_parts(CopyKey key, Piece piece, Buffer out, IoStyle style);

  const Table& table_;
  const LogIndex& index_;
  const Redundancy& redundancy_;
  DataPath& data_;
  Logs& logs_;
};

}  // namespace lull
