// Copies whole extents: to make copies the same, to rebuild one, or to move one. It locks the
// extents of a batch, within a bound on memory, and makes the whole batch durable with one commit. An order
// that fails says so in its outcome, and leaves its copies as current or stale as they were.
#pragma once

#include <span>

#include "storage/background/parity_replay.h"

namespace lull {

class Copier {
 public:
  Copier(ExtentCopy::Parts parts, ParityReplay& parity, Committer& committer, Locks& locks, Logs& logs,
         uint64_t bytes_per_second);

  // The caller holds no lock. Each extent is in the orders once.
  Task<> run(std::span<CopyOrder> orders, Cause cause);
  Task<Error> sync_now(ExtentId extent, Cause cause);

  // For a caller that holds a lock on another extent, and so must not wait in line: this extent is idle.
  Task<bool> move_now(Move move);

  size_t batch_extents() const;
  double share_of_batch(const CopyOrder& order) const;
  Duration time_allowed_for(uint64_t bytes) const;  // at the rate that the settings allow
  bool is_busy() const { return batches_.count() > 0; }
  Task<> wait_for_moves() { return moves_.wait_for_earlier(); }
  uint64_t moved_copies() const { return moved_copies_; }

 private:
  Task<> carry_out(std::span<CopyOrder> orders, Cause cause, Urgency urgency);

  Task<> copy(std::span<CopyOrder> orders, Cause cause, Urgency urgency);

  ExtentCopy::Parts parts_;
  ParityReplay& parity_;
  Runtime& runtime_;
  const Table& table_;
  Committer& committer_;
  Locks& locks_;
  Logs& logs_;
  uint64_t bytes_per_second_;
  Semaphore memory_;
  InFlight batches_;
  InFlight moves_;
  uint64_t moved_copies_ = 0;
};

}  // namespace lull
