#include "policies/dispatch/request_set.h"

#include <algorithm>

namespace lull {
namespace {

constexpr uint64_t kMostMergedBytes = 16 * kMiB;  // about a tenth of a second

bool alike(const QueuedIo& a, const QueuedIo& b) {
  return a.is_write == b.is_write && a.background == b.background;
}

}  // namespace

void RequestSet::add(const QueuedIo& io) {
  by_address_.emplace(Key{io.offset, ++added_}, &io);
  by_age_.emplace(added_, &io);
}

const QueuedIo* RequestSet::first_from(DiskOffset offset) const {
  const auto entry = by_address_.lower_bound({offset});
  return entry == by_address_.end() ? nullptr : entry->second;
}

const QueuedIo& RequestSet::next_in_sweep(DiskOffset head) const {
  const QueuedIo* next = first_from(head);
  return next != nullptr ? *next : lowest();
}

void RequestSet::take_merged(const QueuedIo& io, std::vector<const QueuedIo*>& batch) {
  auto entry = by_address_.lower_bound({io.offset});
  while (entry->second != &io) ++entry;

  uint64_t bytes = 0;
  const auto append = [&](const QueuedIo* next) {
    if (next == nullptr) return false;
    batch.push_back(next);
    bytes += next->length;
    return bytes < kMostMergedBytes;
  };
  for (bool more = append(take(entry)); more;) more = append(take_before(*batch.back()));
  std::ranges::reverse(batch);
  for (bool more = bytes < kMostMergedBytes; more;) more = append(take_after(*batch.back()));
}

const QueuedIo* RequestSet::take(ByAddress::iterator entry) {
  const QueuedIo* io = entry->second;
  by_age_.erase(entry->first.serial);
  by_address_.erase(entry);
  return io;
}

const QueuedIo* RequestSet::take_after(const QueuedIo& io) {
  auto entry = by_address_.lower_bound({io.end()});
  for (; entry != by_address_.end() && entry->first.offset == io.end(); ++entry) {
    if (alike(*entry->second, io)) return take(entry);
  }
  return nullptr;
}

const QueuedIo* RequestSet::take_before(const QueuedIo& io) {
  auto entry = by_address_.lower_bound({io.offset});
  if (entry == by_address_.begin()) return nullptr;
  --entry;
  return entry->second->end() == io.offset && alike(*entry->second, io) ? take(entry) : nullptr;
}

}  // namespace lull
