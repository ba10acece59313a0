// Zeroes granules before their first write at home, so that what a disk held before is never read.
#pragma once

#include <deque>
#include <map>

#include "storage/api/status.h"
#include "storage/io/range_locks.h"
#include "storage/table/geometry.h"

namespace lull {

struct Engine;

class Filler {
 public:
  explicit Filler(Engine& engine) : engine_(engine) {}

  bool is_needed(CopyKey key, const Piece& piece) const;

  // The caller holds the range's lock, and then waits for the extent's version. Each fill costs a flush
  // and a commit, so it takes in the other copies and, in a sequential run, what comes next.
  Task<Error> fill(CopyKey key, Piece piece, Cause cause, uint64_t run_bytes);

 private:
  struct Batch {
    std::map<CopyKey, uint64_t> granules;
    std::deque<RangeLocks::Lock> claims;
  };

  uint64_t granules_for(CopyKey key, const Piece& piece) const;
  void add_if_convenient(Batch& batch, const Piece& piece);
  Task<Error> zero(CopyKey key, uint64_t granules, Cause cause);

  Engine& engine_;
};

}  // namespace lull
