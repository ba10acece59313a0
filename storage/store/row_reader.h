// Reads what is at home in a volume with parity: from the one disk that has it, or else worked out from the
// rest of its row. A block that fails its checksum counts as unknown, and is never an input.
//
// It takes no lock. A read goes by the table as it is when the read begins, and takes whatever an update is
// overwriting from the old content in memory. Whoever writes at home first waits for the earlier readers. If
// a disk fails meanwhile, the caller must not trust the buffers.
#pragma once

#include <map>

#include "storage/redundancy/parity_code.h"
#include "storage/store/home_data.h"

namespace lull {

// By column: patches in order, counted from the start of its first slot.
using ColumnPatches = std::map<uint32_t, std::vector<Patch>>;

struct RowReading {
  std::vector<Share> shares;        // of every parity, and of the data columns that hold something there
  std::map<DiskId, Ranges> flawed;  // unreadable, or not as its checksums say
  Ranges unsolved;
};

class RowReader {
 public:
  static constexpr uint64_t kStepBytes = 4 * kMiB;  // of a row, at a time

  RowReader(Runtime& runtime, Members& members, const Table& table, HomeData& data, Damage& damage);

  // Gives the ranges that it could not read. With `suspects`, it reports what it had to work around. In a
  // salvage, what is erased and cannot be worked out is read as its disk has it, if that matches its
  // checksums. It may be out of date, and is listed as rolled back.
  Task<Ranges> read(Cell cell, uint64_t offset, Buffer out, IoStyle style, bool suspects);
  // Whole blocks, and a step at most. The first reads all columns and solves; the second reads only its own.
  Task<RowReading> read_row(uint32_t row, Range range, IoStyle style);
  Task<RowReading> read_alone(Cell cell, Range range, IoStyle style);

  // The extent that events about a cell name. For parity, it is the first that holds data in the row.
  std::optional<ExtentId> extent_about(Cell cell) const;

  // What rows held before the update that the table has as pending.
  const ColumnPatches& old_content() const { return old_content_; }
  void set_old_content(ColumnPatches content) { old_content_ = std::move(content); }
  Task<> wait_for_readers() { return readers_.wait_for_earlier(); }

 private:
  struct Source {
    Home home;
    IoStyle style;
    bool narrows = false;  // a read that fails, down to the pages
    Flaws flaws;
    Ranges unreadable;
  };

  Share share_of(uint32_t column, Buffer data) const {
    return {column, table_.columns()[column].lane, std::move(data)};
  }
  Task<> read_share(Share& share, uint32_t row, Range range, IoStyle style, bool narrows,
                    RowReading& reading);
  Task<> read_part(Source& source, Range range, Buffer out);
  Task<> work_out(Cell cell, Range range, Buffer out, IoStyle style, Ranges& lost, Ranges& flawed);
  Task<> read_erased(Cell cell, uint64_t offset, Buffer out, IoStyle style, Ranges& lost);

  Runtime& runtime_;
  Members& members_;
  const Table& table_;
  HomeData& data_;
  Damage& damage_;
  ColumnPatches old_content_;
  InFlight readers_;
  Semaphore memory_;
};

}  // namespace lull
