// Places an extent for a client's first write when the placer alone finds no room. In a pool, the room may be
// there but out of reach: in slots that wait for a commit, on too few disks, or barred by hosting.
#pragma once

#include "storage/background/copier.h"
#include "storage/background/replayer.h"

namespace lull {

class RoomMaker {
 public:
  RoomMaker(Loop& loop, const Members& members, const Table& table, const Redundancy& redundancy,
            Committer& committer, const Locks& locks, Hosting& hosting, Placer& placer, Replayer& replayer,
            Copier& copier);

  // The caller holds a lock on the extent. After Error::no_space it has no homes, but others may have moved.
  Task<Error> place(ExtentId extent);

 private:
  std::optional<Move> move_that_makes_room(bool of_idle_extent = true) const;
  Task<> wait_for_an_idle_extent(ExtentId to_place);
  Task<> make_room(ExtentId extent);
  Task<Error> end_hosting();  // while it is suspended

  Loop& loop_;
  const Members& members_;
  const Table& table_;
  const Redundancy& redundancy_;
  Committer& committer_;
  const Locks& locks_;
  Hosting& hosting_;
  Placer& placer_;
  Replayer& replayer_;
  Copier& copier_;
  Semaphore turn_;
};

}  // namespace lull
