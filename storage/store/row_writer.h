// Writes at home in a volume with parity, and keeps every row consistent: what a disk has not taken is marked
// as erased on it, and an update that was cut short is undone before anything else is written.
//
// Whoever writes, or changes what rows hold, has the turn. Nobody who has it waits for a lock.
#pragma once

#include "storage/redundancy/redundancy.h"
#include "storage/store/row_reader.h"

namespace lull {

class RowWriter {
 public:
  class Turn {
   public:
    explicit Turn(RowWriter& writer) : writer_(writer), ticket_(writer.runtime_.operations()) {}
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn();

    // At once, and once. Without an error, no update is pending and the table durably says so.
    Task<Error> begin(Urgency urgency);

   private:
    RowWriter& writer_;
    InFlight::Ticket ticket_;
  };

  RowWriter(Runtime& runtime, Members& members, Table& table, const LogIndex& index,
            const Redundancy& redundancy, Committer& committer, DataPath& data, HomeData& home_data,
            Sums& sums, Damage& damage, RowReader& reader);

  // At a start: reads the journals of a pending update. What a lost one covered is erased, in memory.
  Task<> load_journals();

  bool has_update_to_undo() const { return table_.header().undo.is_pending() && !has_turn_; }

  // For a rebuild, which has waited for the earlier readers. The patch lies within the slot.
  Task<Error> write_erased(Home home, Patch patch, IoStyle style);
  Task<Error> make_durable(Member& member);  // with the checksums

  // Whole pages, durably. They count from the start of the first slot.
  Task<Error> write_to(Member& member, const std::vector<Patch>& patches, IoStyle style,
                       std::optional<Receipt>* written = nullptr);

  // To every disk of those columns, where it is then no longer erased. With `insists`, a full disk that the
  // rows can do without is passed over like a dead one. After an error, any of it may have been written.
  Task<Error> write(const ColumnPatches& patches, IoStyle style, bool insists);

  void erase(uint32_t column, const Ranges& ranges);  // on all of its disks

  // Looks at these pages of rows once more, a little later. Data that still cannot be worked out is marked as
  // missing and counts as zeros from then on, so that the parity can be made anew. The caller commits.
  Task<Error> give_up(std::map<uint32_t, Ranges> by_row, IoStyle style);

  void note_lost(uint32_t row, const RowReading& reading);

 private:
  Task<> load_journal(size_t lane, ColumnPatches& old_content);
  Task<Error> undo_update(Urgency urgency);
  bool write_off(uint32_t row, const RowReading& reading);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const LogIndex& index_;
  const Redundancy& redundancy_;
  Committer& committer_;
  DataPath& data_;
  HomeData& home_data_;
  Sums& sums_;
  Damage& damage_;
  RowReader& reader_;
  Semaphore turn_;
  bool has_turn_ = false;  // somebody, and for an update of their own
};

}  // namespace lull
