// Copies whole extents: to make copies the same, to rebuild or repair one, or to move one.
#pragma once

#include <span>

#include "storage/base/sync.h"
#include "storage/io/content.h"
#include "storage/table/committer.h"

namespace lull {

// Stale and unsynced copies are mended whatever else is asked.
struct CopyOrder {
  ExtentId extent;
  std::optional<Move> move;  // left undone if it is not safe
  CopySet suspects = 0;      // to be rewritten
  bool verify = false;       // read every copy, and rewrite those that differ

  // The outcome.
  Error error = Error::none;
  uint64_t bytes = 0;
  size_t repaired = 0;
  bool changed = false;
};

class Copier {
 public:
  explicit Copier(Engine& engine);

  // Holds the extents until all of the orders are durable, with one commit. Each extent is there once.
  Task<> run(std::span<CopyOrder> orders, Cause cause);
  Task<Error> sync_now(ExtentId extent, Cause cause);

  // For one who holds a lock: the extent is idle, and this waits for nobody else's turn.
  Task<bool> move_now(Move move);

  size_t batch_extents() const;
  bool is_busy() const { return batches_.count() > 0; }
  Task<> wait_for_moves() { return moves_.wait_for_earlier(); }
  uint64_t moved_copies() const { return moved_copies_; }

 private:
  Task<> carry_out(std::span<CopyOrder> orders, Cause cause, Urgency urgency);

  Engine& engine_;
  Semaphore memory_;
  InFlight batches_;
  InFlight moves_;
  uint64_t moved_copies_ = 0;
};

}  // namespace lull
