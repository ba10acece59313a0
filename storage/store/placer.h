// Gives extents their homes and takes them away again. It asks the layout, and corrects an answer that is
// unsafe or has no room. A placement is in the table in memory only; the first write waits for its commit.
#pragma once

#include "storage/redundancy/redundancy.h"
#include "storage/store/locks.h"
#include "storage/store/policies.h"

namespace lull {

class Placer {
 public:
  Placer(Runtime& runtime, const Members& members, Table& table, const LogIndex& index,
         const Redundancy& redundancy, Committer& committer, Locks& locks, const Policies& policies);

  // True if the extent has homes now. False, with nothing changed, if there is no room for it.
  bool try_place(ExtentId extent);
  // Takes the homes from an extent that is all holes, unless that would wake a disk. The caller holds no
  // lock.
  Task<> release_if_empty(ExtentId extent);

  // Where a copy should go from a disk that died or is leaving.
  std::optional<DiskId> new_home(CopyKey key);
  // In a pool whose free slots are all where this copy may not go: a move that frees one where it may. It
  // looks at the copies from `next` on, and leaves that after the one that it chose.
  std::optional<Move> move_that_makes_room_for(CopyKey key, CopyKey& next) const;
  bool has_room(DiskId disk, ExtentId extent) const;
  Home reserve_slot(DiskId disk, ExtentId extent);
  void free_vacated_slots() { table_.free_vacated_slots(committer_.durable_version()); }

 private:
  uint64_t slot_by_address(DiskId disk, ExtentId extent) const;
  bool suits(DiskId disk, CopyKey key, const Homes& others) const;
  std::optional<DiskId> emptiest(CopyKey key, const Homes& others) const;
  std::optional<Homes> corrected(ExtentId extent, const Homes& wanted) const;
  bool is_empty(ExtentId extent) const;

  Runtime& runtime_;
  const Members& members_;
  Table& table_;
  const LogIndex& index_;
  const Redundancy& redundancy_;
  Committer& committer_;
  Locks& locks_;
  const Policies& policies_;
};

}  // namespace lull
