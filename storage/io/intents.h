// Write intent: the table says which extents are being written at home, so that after a crash only
// those have their copies made the same. Marks cover a region, to spare commits.
#pragma once

#include <vector>

#include "storage/base/task.h"
#include "storage/base/types.h"

namespace lull {

struct Engine;

class Intents {
 public:
  explicit Intents(Engine& engine);

  // Before each write at home, which then waits for the extent's version. A sequential run of
  // `run_bytes` has regions marked ahead of it.
  void mark(ExtentId extent, uint64_t run_bytes);
  void mark_alone(ExtentId extent);

  // Clears the marks of regions unwritten for `age`, once their writes are durable. Does not commit.
  Task<> sweep(Duration age);

  // The first extent of the region, and the one after its last.
  std::pair<ExtentId, ExtentId> region_around(ExtentId extent) const;

 private:
  struct Region {
    Time last_marked{};
    uint64_t marks = 0;
    bool listed = false;
  };

  void touch(size_t region);

  Engine& engine_;
  size_t region_extents_;
  std::vector<Region> regions_;
  std::vector<size_t> listed_;  // the regions that may have marks
};

}  // namespace lull
