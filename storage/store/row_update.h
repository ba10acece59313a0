// Changes the data of some rows together with their parity, so that a crash at any point leaves rows from
// which any m disks can be worked out.
//
// It reads the old data and parity and puts them in journals, has the table name those, and only then writes
// in place. Until the table says that the update has ended, readers and the next start go by the old content.
// Each column's journal is on a disk of that column's own lane, so a lost disk costs a row one share at most.
//
// The caller has the row writer's turn throughout. After an error the rows read as they did, and the next
// turn undoes whatever has been written.
#pragma once

#include <deque>

#include "storage/base/random.h"
#include "storage/store/flusher.h"
#include "storage/store/row_writer.h"

namespace lull {

inline Urgency urgency_of(const IoStyle& style) {
  return style.background ? Urgency::background : Urgency::client;
}

// Ranges count from the start of the slot.
struct CellChange {
  uint32_t column = 0;
  Ranges changed;
  uint64_t filled = 0;  // granules, afterwards
  uint64_t replaced =
      0;  // granules that the records of every copy cover, so that their old data may go first
  std::vector<Patch> patches;  // within `changed`, and in order
};

struct RowChange {
  uint32_t row = 0;
  std::vector<CellChange> cells;
};

class RowUpdate {
 public:
  // What every update uses.
  struct Parts {
    Runtime& runtime;
    Members& members;
    Table& table;
    const Redundancy& redundancy;
    Committer& committer;
    DataPath& data;
    Flusher& flusher;
    RowReader& reader;
    RowWriter& writer;
    Random& random;
  };

  // The rows are in order, and their changed pages fit a journal. Only one column has data overwritten.
  RowUpdate(const Parts& parts, std::span<RowChange> changes, IoStyle style);

  // It needs no patches yet. Error::timed_out, here and below, asks for a new update.
  Task<Error> save_old_content();

  // `insists` is as for RowWriter::write. The caller then changes the table to match and calls end(), without
  // a wait in between.
  Task<Error> write(bool insists);
  Task<Error> end();

 private:
  // What becomes of one column of one row, in whole pages.
  struct Side {
    uint32_t column = 0;
    size_t lane = 0;
    CellChange* change = nullptr;  // none for parity
    Ranges read;
    Ranges saved;
    Ranges written;
    Ranges zeroed;
  };

  struct Row {
    uint32_t row = 0;
    std::vector<Side> sides;  // data first; a parity whose disk is out has none
    Ranges shared;            // with other columns' data, so that the old parity is needed
    Ranges pages;
  };

  struct Step {
    const Row* row = nullptr;
    Range range;
    std::vector<Buffer> old;  // by side
  };

  struct Journal {
    std::optional<DiskId> host;
    std::vector<JournalEntry> entries;
    uint64_t bytes = 0;
  };

  Row plan(RowChange& change) const;
  std::optional<DiskId> journal_host(uint32_t column) const;
  Task<Error> save(Step& step);
  Task<Error> close_journal(const Journal& journal);
  Task<Error> close_journals();
  void drop_full_hosts(std::span<const Error> errors);
  std::map<uint32_t, Ranges> touched_by_column() const;
  bool has_been_overtaken() const;
  void begin();
  ColumnPatches new_content();

  const Parts& parts_;
  Table& table_;
  IoStyle style_;
  uint64_t failures_;
  size_t columns_out_;
  Undo undo_;
  std::vector<Row> rows_;
  std::vector<Step> steps_;
  std::vector<Journal> journals_;  // by lane
  std::vector<Error> journal_errors_;
  std::vector<Receipt> receipts_;
  ColumnPatches old_content_;
  std::map<uint32_t, Ranges> unsolved_;  // by row
  std::deque<Member::Use> uses_;
};

}  // namespace lull
