// Where the newest data is, for every range of every copy that has a live record. Entries never overlap.
// A clean stop saves it behind the table; after a crash, recovery rebuilds it from the logs.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "storage/format/record.h"

namespace lull {

class LogIndex {
 public:
  // Is told of each entry that comes (+1) or goes (-1). One that is cut goes, and its parts come.
  using Observer = std::function<void(const IndexEntry&, int change)>;

  LogIndex();
  ~LogIndex();

  void observe(Observer observer) { observer_ = std::move(observer); }

  size_t size() const { return size_; }
  uint64_t memory_bytes() const;
  uint64_t erasures() const { return erasures_; }  // calls of erase so far

  void insert(const IndexEntry& entry);  // over whatever is there
  void erase(CopyKey key, uint64_t up_to_sequence = UINT64_MAX);

  bool overlaps(CopyKey key, uint64_t offset, uint64_t length) const {
    return size_ > 0 && find(key, offset, length);
  }
  bool has_any(CopyKey key) const { return overlaps(key, 0, kWholeCopy); }
  // In address order, cut to the range.
  std::vector<IndexEntry> entries(CopyKey key, uint64_t offset = 0, uint64_t length = kWholeCopy) const;
  void for_each(const std::function<void(const IndexEntry&)>& visit) const;

 private:
  static constexpr uint64_t kWholeCopy = uint64_t{1} << IndexEntry::kOffsetBits;
  struct Tree;

  bool find(CopyKey key, uint64_t offset, uint64_t length) const;

  std::unique_ptr<Tree> tree_;
  Observer observer_ = [](const IndexEntry& /*entry*/, int /*change*/) {};
  size_t size_ = 0;
  uint64_t erasures_ = 0;
};

}  // namespace lull
