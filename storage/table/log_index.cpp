#include "storage/table/log_index.h"

#include <absl/container/btree_set.h>

#include "storage/base/counting_allocator.h"

namespace lull {
namespace {

struct ByAddress {
  bool operator()(const IndexEntry& a, const IndexEntry& b) const { return a.address < b.address; }
};

}  // namespace

struct LogIndex::Tree {
  using Set = absl::btree_set<IndexEntry, ByAddress, CountingAllocator<IndexEntry>>;

  // The first entry that ends after `address`.
  Set::iterator first_after(uint64_t address) {
    const auto next = entries.lower_bound({.address = address});
    return next != entries.begin() && std::prev(next)->end() > address ? std::prev(next) : next;
  }

  uint64_t bytes = 0;
  Set entries{ByAddress(), CountingAllocator<IndexEntry>(&bytes)};
};

LogIndex::LogIndex() : tree_(std::make_unique<Tree>()) {}
LogIndex::~LogIndex() = default;

uint64_t LogIndex::memory_bytes() const { return tree_->bytes; }

void LogIndex::insert(const IndexEntry& entry) {
  absl::InlinedVector<IndexEntry, 3> added{entry};
  auto old = tree_->first_after(entry.address);
  while (old != tree_->entries.end() && old->address < entry.end()) {
    if (old->address < entry.address) added.push_back(old->clipped(old->address, entry.address));
    if (old->end() > entry.end()) added.push_back(old->clipped(entry.end(), old->end()));
    observer_(*old, -1);
    old = tree_->entries.erase(old);
  }
  for (const IndexEntry& each : added) {
    tree_->entries.insert(each);
    observer_(each, +1);
  }
  size_ = tree_->entries.size();
}

void LogIndex::erase(CopyKey key, uint64_t up_to_sequence) {
  ++erasures_;
  auto entry = tree_->first_after(IndexEntry::address_of(key, 0));
  while (entry != tree_->entries.end() && entry->key() == key) {
    if (entry->sequence() > up_to_sequence) {
      ++entry;
      continue;
    }
    observer_(*entry, -1);
    entry = tree_->entries.erase(entry);
  }
  size_ = tree_->entries.size();
}

bool LogIndex::find(CopyKey key, uint64_t offset, uint64_t length) const {
  const uint64_t from = IndexEntry::address_of(key, offset);
  const auto entry = tree_->first_after(from);
  return entry != tree_->entries.end() && entry->address < from + length;
}

std::vector<IndexEntry> LogIndex::entries(CopyKey key, uint64_t offset, uint64_t length) const {
  std::vector<IndexEntry> found;
  if (size_ == 0) return found;
  const uint64_t from = IndexEntry::address_of(key, offset);
  for (auto entry = tree_->first_after(from); entry != tree_->entries.end() && entry->address < from + length;
       ++entry) {
    found.push_back(entry->clipped(from, from + length));
  }
  return found;
}

void LogIndex::for_each(const std::function<void(const IndexEntry&)>& visit) const {
  for (const IndexEntry& entry : tree_->entries) visit(entry);
}

}  // namespace lull
