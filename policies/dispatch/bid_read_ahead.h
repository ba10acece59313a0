// How far `bid` reads beyond a batch: across small gaps to reads that are waiting, and on into a run.
#pragma once

#include <absl/container/btree_map.h>

#include "policies/dispatch/streams.h"

namespace lull {

class ReadAheadPlanner {
 public:
  void add(const QueuedIo& read);
  void hit(const QueuedIo& read);
  void remove(const QueuedIo& read);

  // To the end of the waiting reads that are nearer to each other than a seek takes.
  uint64_t bytes_to_waiting_reads(DiskOffset from, uint64_t most_bytes) const;

  // A guess at what the stream will ask for, given that it has asked for `asked_bytes` in this turn.
  uint64_t guess(const Stream& stream, uint64_t asked_bytes, uint64_t most_bytes);

 private:
  void earn(uint64_t bytes);

  absl::btree_multimap<DiskOffset, const QueuedIo*> waiting_;
  // Guesses spend it, reads earn some and hits earn more. So a load that fools the guess wastes little.
  uint64_t credit_bytes_ = 16 * kMiB;
};

}  // namespace lull
