// The table on a disk: the whole of it and then each later commit, cut into sealed pages. See docs/format.md.
#pragma once

#include <functional>
#include <optional>

#include "storage/base/buffer.h"
#include "storage/base/task.h"
#include "storage/format/table_data.h"

namespace lull {

// Reads from one disk, within its size. Gives an empty buffer if that fails.
using ReadBytes = std::function<Task<Buffer>(DiskOffset offset, uint64_t length)>;

// Real nonces are odd. With this one, a page counts if its twin is the same, whatever its seal.
constexpr uint64_t kUnknownNonce = 2;

uint64_t paged_bytes(uint64_t entry_bytes);
uint64_t entry_bytes_in(uint64_t part_bytes);  // the most that fit
// The size of a part, as the first page of a table gives it, unchecked. Zero if it is no such page.
uint64_t part_bytes_in(Bytes first_page);

// One commit, to be written `at_bytes` into each twin of a half. Unless it `ends`, this is whole pages of a
// longer one.
Buffer encode_pages(Bytes entries, uint64_t version, uint64_t nonce, uint64_t at_bytes, bool ends = true);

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
  bool continues(uint64_t version) const;

  uint64_t nonce_;
  uint64_t least_version_;
  uint64_t pages_fed_ = 0;
  uint64_t pages_past_end_ = 0;
  bool damaged_ = false;
  std::vector<std::byte> commit_;
  StoredTable table_;
};

// The table that the label names. No value if it has none, or that is damaged.
Task<std::optional<StoredTable>> read_stored_table(ReadBytes read, Label label);

}  // namespace lull
