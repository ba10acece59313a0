// Waiting requests, by address and by age. Every policy merges through this, so all merge alike.
#pragma once

#include <absl/container/btree_map.h>

#include <compare>

#include "storage/policy/dispatch.h"

namespace lull {

class RequestSet {
 public:
  bool empty() const { return by_age_.empty(); }
  void add(const QueuedIo& io);

  const QueuedIo& oldest() const { return *by_age_.begin()->second; }
  const QueuedIo& lowest() const { return *by_address_.begin()->second; }
  const QueuedIo* first_from(DiskOffset offset) const;   // null if all lie before it
  const QueuedIo& next_in_sweep(DiskOffset head) const;  // upwards, and then from the lowest again

  // Moves `io` into the batch, with the requests of its kind that adjoin it on either side.
  void take_merged(const QueuedIo& io, std::vector<const QueuedIo*>& batch);

 private:
  struct Key {
    DiskOffset offset;
    uint64_t serial = 0;
    auto operator<=>(const Key&) const = default;
  };
  using ByAddress = absl::btree_map<Key, const QueuedIo*>;

  const QueuedIo* take(ByAddress::iterator entry);
  const QueuedIo* take_after(const QueuedIo& io);
  const QueuedIo* take_before(const QueuedIo& io);

  ByAddress by_address_;
  absl::btree_map<uint64_t, const QueuedIo*> by_age_;
  uint64_t added_ = 0;
};

}  // namespace lull
