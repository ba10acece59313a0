// A working copy of the disks' state, on which a placement or a plan is worked out.
//
// A domain holds at most one copy of an extent. It is a group, or with the paper's strategies a disk.
#pragma once

#include <vector>

#include "policies/layout/pool/rules.h"
#include "storage/policy/layout.h"

namespace lull::pool {

// How many extents fit in domains with this much room.
uint64_t extents_that_fit(std::span<const uint64_t> room, size_t copies);

class Inventory {
 public:
  struct Disk {
    bool in_service = false;
    bool usable = false;  // a data disk in service that is not leaving
    bool asleep = false;
    bool resting = false;
    uint16_t group = 0;
    uint32_t slots = 0;
    uint32_t used = 0;
    uint32_t room = 0;

    double used_share() const { return static_cast<double>(used) / std::max(slots, 1U); }
  };

  Inventory(const VolumeView& view, const Rules& rules);

  const Rules& rules() const { return rules_; }
  const Disk& operator[](DiskId disk) const { return disks_[disk]; }
  std::span<const DiskId> usable() const { return usable_; }  // in config order
  size_t domain(DiskId disk) const { return rules_.one_copy_a_group() ? disks_[disk].group : size_t{disk}; }
  bool is_host(DiskId disk) const { return hosts_[disks_[disk].group] == disk; }

  // The disk that takes the writes to a copy on `disk`.
  DiskId writes_go_to(DiskId disk) const;
  // Whether a copy may be added on `disk` to an extent that has these others.
  bool admits(const Homes& others, DiskId disk) const;

  // Room in a domain beyond one copy of every unwritten extent can never be used. The margin is the room
  // that can, less what those extents need: if it is negative, the volume cannot be written full.
  int64_t margin() const;
  int64_t surplus(size_t domain) const { return static_cast<int64_t>(room_[domain] - unwritten_); }
  size_t domain_count() const { return room_.size(); }
  // Whether the margin is negative only because the room is in the wrong domains.
  bool strands_room() const;

  void set_resting(DiskId disk, bool resting) { disks_[disk].resting = resting; }
  void move(DiskId from, DiskId to);

 private:
  Rules rules_;
  size_t copies_;
  std::vector<Disk> disks_;  // by DiskId
  std::vector<DiskId> usable_;
  std::vector<std::optional<DiskId>> hosts_;  // by group
  std::vector<uint64_t> room_;                // by domain
  uint64_t unwritten_ = 0;
};

Homes without(Homes homes, DiskId disk);

}  // namespace lull::pool
