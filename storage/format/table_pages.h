// The table on a disk: the whole of it and then each later commit, cut into sealed pages. See docs/format.md.
#pragma once

#include <optional>

#include "storage/base/buffer.h"
#include "storage/format/table_data.h"

namespace lull {

uint64_t paged_bytes(uint64_t entry_bytes);

// One commit, to be written `at_bytes` into each twin of a half.
Buffer encode_pages(Bytes entries, uint64_t version, uint64_t nonce, uint64_t at_bytes);

struct StoredTable {
  TableData data;
  uint64_t version = 0;
};

// Takes the pages of a half in order, each from both twins.
class TableParser {
 public:
  explicit TableParser(const Label& label);

  bool wants_more() const;
  void feed(Bytes page, Bytes twin);

  // No value if a commit that had been made durable is unreadable. A torn last commit is no damage.
  std::optional<StoredTable> finish();

 private:
  uint64_t nonce_;
  uint64_t least_version_;
  uint64_t pages_fed_ = 0;
  uint64_t pages_past_end_ = 0;
  bool damaged_ = false;
  std::vector<std::byte> commit_;
  StoredTable table_;
};

}  // namespace lull
