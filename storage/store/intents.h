// Write intent. The table marks the extents that are being written at home as dirty, so that after a crash
// only those need their copies made the same and their sums worked out again. A mark costs a commit, so a
// whole region is marked at once. Nothing here commits; a mark that is never cleared costs a resync and loses
// nothing.
#pragma once

#include <map>

#include "storage/store/flusher.h"
#include "storage/store/heat.h"

namespace lull {

class Intents {
 public:
  Intents(Runtime& runtime, Table& table, const Redundancy& redundancy, const Locks& locks, Sums& sums,
          Flusher& flusher);

  // Before each write at home, which then waits for the extent's version. A sequential run of
  // `run_bytes` has regions marked ahead of it.
  void mark(ExtentId extent, uint64_t run_bytes);
  void mark_alone(ExtentId extent);
  bool is_unmarked(ExtentId extent) const;  // and would have to be marked for a write

  // Clears the marks of regions unwritten for `age`, once their writes and their sums are durable. Unless
  // that is zero, it spares those that scattered writes are likely to come back to.
  Task<> sweep(Duration age);

  // The first extent of the region, and the one after its last.
  std::pair<ExtentId, ExtentId> region_around(ExtentId extent) const;

 private:
  struct Region {
    Time last_marked{};
    uint64_t last_touch = 0;  // counted over all regions
  };

  void touch(size_t region);
  bool is_quiet(const Region& region, Duration age) const;

  Runtime& runtime_;
  Table& table_;
  const Redundancy& redundancy_;
  const Locks& locks_;
  Sums& sums_;
  Flusher& flusher_;
  size_t region_extents_;
  std::map<size_t, Region> regions_;  // those that may have marks
  uint64_t touches_ = 0;
  Time last_touched_{};
  Heat scattering_;
};

}  // namespace lull
