// Keeps rows whole, in a volume with parity: rebuilds what is erased on a disk, and checks and mends the
// rest.
//
// It writes only what the row says that a page holds already, so it needs no journal, and a crash halfway
// changes no answer.
#pragma once

#include "storage/store/row_writer.h"

namespace lull {

struct RowCheck {
  uint32_t row = 0;
  Ranges ranges;                   // whole pages
  std::optional<uint32_t> column;  // if only its checksums are checked, which wakes no other disk

  // The outcome.
  uint64_t bytes = 0;  // read from each
  bool has_mended = false;
  bool has_damage_left = false;
  bool was_cut_short = false;
};

class RowMender {
 public:
  struct Progress {
    Error error = Error::none;
    uint64_t bytes = 0;
    bool gained = false;
  };

  RowMender(Runtime& runtime, Members& members, Table& table, Committer& committer, Damage& damage,
            RowReader& reader, RowWriter& writer)
      : runtime_(runtime),
        members_(members),
        table_(table),
        committer_(committer),
        damage_(damage),
        reader_(reader),
        writer_(writer) {}

  bool has_work() const;
  size_t rows_due(DiskId disk) const;

  // Rebuilding goes through the rows in order, a stretch at a time. No value at the end of a round.
  Task<std::optional<Progress>> rebuild(uint64_t most_bytes);

  Task<> check(RowCheck& check, Cause cause);

 private:
  struct Rebuild;

  bool is_rebuilt(DiskId disk) const { return members_[disk].in_service() && !table_.disk(disk).leaving; }
  std::optional<uint64_t> first_erased(uint64_t from) const;
  std::optional<uint64_t> first_crowding_a_parity() const;
  Ranges pages_to_rebuild(DiskId disk, uint32_t row) const;
  Range next_stretch(uint64_t from, uint64_t most_bytes) const;
  Task<Error> rebuild_disk(Rebuild& rebuild, Range stretch);
  Task<> rebuild_step(Rebuild& rebuild, uint32_t row, Range range);
  Task<> mend(RowCheck& check, Range range, IoStyle style);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  Committer& committer_;
  Damage& damage_;
  RowReader& reader_;
  RowWriter& writer_;
  uint64_t cursor_ = 0;               // counted from the start of the first row
  bool has_gained_ = true;            // in the last stretch
  std::optional<uint64_t> repeated_;  // a stretch is tried again after some of it has been given up
};

}  // namespace lull
