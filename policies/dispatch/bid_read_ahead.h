// How far `bid` reads beyond a batch: across small gaps to reads that are waiting, and on into a run.
#pragma once

#include <absl/container/btree_map.h>

#include "policies/dispatch/streams.h"

namespace lull {

class ReadAheadPlanner {
 public:
  void add(const QueuedIo& read) { waiting_.emplace(read.offset, &read); }
  void remove(const QueuedIo& read);

  // To the end of the waiting reads that are nearer to each other than a seek takes.
  uint64_t bytes_to_waiting_reads(DiskOffset from, uint64_t most_bytes) const;

  // A guess at what the stream will ask for, given that it has asked for `asked_bytes` in this turn.
  static uint64_t bytes_to_guess(const Stream& stream, uint64_t asked_bytes);

 private:
  absl::btree_multimap<DiskOffset, const QueuedIo*> waiting_;
};

}  // namespace lull
