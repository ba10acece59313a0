// Brings the records of some extents of one column home, in a volume with parity, as one update of their
// rows.
//
// An extent's copies are only its records: all of them lie over the same data at home. So each write is taken
// from whichever copy has it, and is then retired from them all. The caller has the row writer's turn. After
// an error the records are still live.
#pragma once

#include "storage/store/intents.h"
#include "storage/store/placer.h"
#include "storage/store/record_reader.h"
#include "storage/store/row_update.h"

namespace lull {

class ParityPass {
 public:
  // What every pass uses.
  struct Parts : RowUpdate::Parts {
    LogIndex& index;
    const Locks& locks;
    Damage& damage;
    Logs& logs;
    Intents& intents;
    Placer& placer;
    RecordReader& record_reader;
  };

  ParityPass(const Parts& parts, IoStyle style) : parts_(parts), table_(parts.table), style_(style) {}

  // The extent's records up to `sequence`. False if they are for another pass. Extents come in row order.
  bool add(ExtentId extent, uint64_t sequence);

  // At once. Error::timed_out asks for a new pass.
  Task<Error> run();

 private:
  struct Item {
    ExtentId extent;
    uint64_t sequence = 0;
    std::vector<LiveRecord> records;  // in address order
    Ranges left_alone;                // damaged, where another copy has what is at home
    Ranges lost;                      // damaged on every copy
    bool had_damage = false;
  };

  std::vector<IndexEntry> choose_records(ExtentId extent, uint64_t sequence) const;
  CellChange change_for(const Item& item) const;
  Task<> read_records();
  Task<> read_from_any_copy(Item& item, LiveRecord& record);
  void hand_over_records();
  Ranges missing_after(const Item& item) const;
  bool has_room_for_marks() const;
  void retire();

  const Parts& parts_;
  Table& table_;
  IoStyle style_;
  std::vector<Item> items_;
  std::vector<RowChange> changes_;  // by item
  uint64_t bytes_ = 0;
};

}  // namespace lull
