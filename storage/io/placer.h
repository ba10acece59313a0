// Gives extents their homes and takes them away again. It asks the layout, and mends an unsafe answer.
#pragma once

#include <deque>

#include "storage/base/sync.h"
#include "storage/table/table.h"

namespace lull {

struct Engine;

class Placer {
 public:
  explicit Placer(Engine& engine);

  bool try_place(ExtentId extent);
  // The caller holds a lock on the extent. In a pool, this moves other copies or empties the logs if it must.
  Task<Error> place(ExtentId extent);
  Task<> release_if_empty(ExtentId extent);

  // Whether `disk` can hold a copy beside those on `others`, room aside.
  bool may_hold(DiskId disk, ExtentId extent, size_t copy, const Homes& others) const;
  bool has_room(DiskId disk, ExtentId extent) const;
  Home take_slot(DiskId disk, ExtentId extent);
  void free_slot(Home home);  // for use once the next commit is durable
  void collect_freed_slots();

  // Where a copy should go from a disk that died or is leaving.
  std::optional<DiskId> new_home(CopyKey key);
  bool is_idle(ExtentId extent) const;  // nobody holds or wants a lock or a claim on it
  Homes other_homes(CopyKey key) const;
  bool share_extents(DiskId first, DiskId second) const;

 private:
  std::optional<DiskId> emptiest(ExtentId extent, size_t copy, const Homes& others) const;
  std::optional<Homes> mend(ExtentId extent, const Homes& wanted) const;
  std::optional<Move> move_that_makes_room() const;
  Task<> make_room(ExtentId extent);
  bool is_empty(ExtentId extent) const;

  Engine& engine_;
  Semaphore making_room_;
  std::deque<std::pair<uint64_t, Home>> freed_;  // with the version that frees each
};

}  // namespace lull
