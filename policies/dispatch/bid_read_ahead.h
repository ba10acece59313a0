// How far `bid` reads beyond its requests: across small gaps to reads that are waiting, and on into a run.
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

  // What lies between the head and a read, if reading it is quicker than a seek. Otherwise zero.
  static uint64_t gap_before(const QueuedIo& read, DiskOffset head);

  // How far beyond a run of reads it pays to be. One that competes has asked for `asked_bytes` in this turn.
  static uint64_t lead_alone(const Stream& stream);
  static uint64_t lead_among_others(const Stream& stream, uint64_t asked_bytes);

  // The next guess on the way to a lead, or zero.
  uint64_t step(uint64_t ahead_bytes, uint64_t lead_bytes) const;
  void spend(uint64_t bytes) { credit_bytes_ -= bytes; }

 private:
  void earn(uint64_t bytes);

  absl::btree_multimap<DiskOffset, const QueuedIo*> waiting_;
  // Guesses spend it, reads earn some and hits earn more. So a load that fools the guess wastes little.
  uint64_t credit_bytes_ = 16 * kMiB;
};

}  // namespace lull
