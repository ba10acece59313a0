// Reads what a copy holds: its live records, over its filled granules, over zeros. All of it is checked
// against its checksums. The caller holds a lock on the range of every copy that it names. What a read could
// not give is undefined in the buffer.
#pragma once

#include "storage/store/home_data.h"
#include "storage/store/record_reader.h"
#include "storage/store/row_reader.h"

namespace lull {

// How reading from several copies went. Ranges are by offset in the extent.
struct Gathered {
  Ranges bad;          // on some copy
  Ranges lost;         // on all of them
  bool mixed = false;  // some of it is not from the first source
  Flaws of_first;
};

class CopyReader {
 public:
  CopyReader(const Members& members, const Table& table, const LogIndex& index, const Redundancy& redundancy,
             HomeData& home_data, RowReader& rows, RecordReader& record_reader, Logs& logs);

  Homes disks_to_read(CopyKey key, const Piece& piece) const;  // those that a read would go to

  bool is_partly_at_home(CopyKey key, const Piece& piece) const;
  // All of the piece, or an error.
  Task<Error> read(CopyKey key, Piece piece, Buffer out, const IoStyle& style);
  // All that can be read of it. A bad sector takes many reads to narrow down.
  Task<Flaws> survey(CopyKey key, Piece piece, Buffer out, IoStyle style);
  // Each byte from the first source that has it right, and adds to `gathered`.
  Task<> gather(CopyKeys sources, Piece piece, Buffer out, IoStyle style, Gathered& gathered);

 private:
  struct Reading {
    Range range;
    Buffer data;
    Flaws flaws;
  };

  template <class AtHome, class InLog>
  void for_each_part(CopyKey key, const Piece& piece, const Buffer& out, AtHome at_home, InLog in_log) const;
  Task<Error> read_home(CopyKey key, uint64_t offset, Buffer out, const IoStyle& style);
  Task<Error> read_from_row(ExtentId extent, uint64_t offset, Buffer out, IoStyle style);
  Task<Error> read_in_parts(CopyKey key, Piece piece, Buffer out, IoStyle style);
  Task<> survey_home(CopyKey key, Range range, Buffer out, IoStyle style, Flaws& flaws);
  Task<> gather_in_parts(CopyKeys sources, Piece piece, Buffer out, IoStyle style, Gathered& gathered);
  void forget_carried(const IoStyle& style, Range range) const;

  const Members& members_;
  const Table& table_;
  const LogIndex& index_;
  const Redundancy& redundancy_;
  HomeData& home_data_;
  RowReader& rows_;
  RecordReader& record_reader_;
  Logs& logs_;
};

}  // namespace lull
