// What it takes to undo an update of rows that a crash has cut short: a note in the table, and a journal of
// the old content for each column that is written. See docs/format.md.
#pragma once

#include <optional>
#include <vector>

#include "storage/base/ranges.h"
#include "storage/base/types.h"
#include "storage/format/codec.h"

namespace lull {

struct Undo {
  struct Journal {
    DiskId host;
    uint32_t bytes = 0;  // of old content, which its list follows; zero if there is no journal
    uint32_t entries = 0;
  };

  // The granules that are in doubt if a journal is lost.
  struct Row {
    uint32_t row = 0;
    uint64_t data = 0;
    uint64_t parity = 0;
  };

  bool is_pending() const { return nonce != 0; }

  uint64_t nonce = 0;
  uint32_t data_column = 0;       // the only one that has a journal
  std::vector<Journal> journals;  // the data column's, then each parity's
  std::vector<Row> rows;
};

constexpr uint64_t kEncodedUndoBytes = 64;  // at most, without its rows
constexpr uint64_t kEncodedUndoRowBytes = 20;
void encode(Encoder& out, const Undo& undo);
Undo decode_undo(Decoder& in);

// A journal holds the content of its entries one after the other.
struct JournalEntry {
  Range range;  // whole pages, counted from the start of the column's first slot
  uint64_t sum = 0;
};

uint64_t journal_list_bytes(uint64_t entries);

// The room that a journal needs for that much content.
inline uint64_t journal_area_bytes(uint64_t bytes) {
  return bytes == 0 ? 0 : bytes + journal_list_bytes(bytes / kPageBytes);
}

void encode_journal_list(std::span<const JournalEntry> entries, uint64_t nonce, std::span<std::byte> out);

// No value if it is damaged, or is not the list of that journal.
std::optional<std::vector<JournalEntry>> decode_journal_list(Bytes list, const Undo::Journal& journal,
                                                             uint64_t nonce);

}  // namespace lull
