// Layout policies: where an extent's copies live, and for layouts that log, which disk logs now.
#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "storage/policy/view.h"

namespace lull {

// What a layout needs when a volume is created.
struct LayoutShape {
  size_t copies = 1;
  // Sets of `copies` disks, in config order, that the volume is striped over; extent e is then in slot
  // e / sets of set e % sets for good. Zero if extents are placed one by one.
  size_t stripe_sets = 0;
  // All copies but the first are on parity disks, and are only records. A disk's group says which it takes.
  bool has_parity = false;

  bool elastic = false;           // disks come and go, extents move and the volume grows
  uint64_t min_extent_bytes = 0;  // preferred, on disks large enough
  double log_share = 0.125;       // of each data disk, unless its log size is given
};

struct DiskRoom {
  uint32_t slots = 0;
  uint16_t group = 0;
};

class LayoutPolicy {
 public:
  virtual ~LayoutPolicy() = default;

  // Throws a Refusal if it cannot work with this many data disks.
  virtual LayoutShape shape(size_t data_disks) const = 0;
  // Gives a group to the data disks from `first_new` on. The table keeps it, and a replacement inherits it.
  virtual void assign_groups(std::span<DiskRoom> /*disks*/, size_t /*first_new*/) const {}
  // How many extents fit on these data disks.
  virtual uint64_t capacity(std::span<const DiskRoom> disks) const = 0;

  // Homes for an extent's first write. A disk out of service is allowed; its copy starts stale. If the
  // choice is unsafe, or has too few disks or full ones, storage mends it with the emptiest disks.
  virtual Homes place(const VolumeView& view, ExtentId extent) = 0;
  // A new home for the copy on `from`, which died or is leaving. Mended in the same way.
  virtual std::optional<DiskId> rehome(const VolumeView& /*view*/, ExtentId /*extent*/, DiskId /*from*/) {
    return std::nullopt;
  }
  // Called about once a second while no move is pending.
  virtual std::vector<Move> plan_moves(const VolumeView& /*view*/) { return {}; }

  // Data disks of one lane have no extent in common, so one log may take the writes of them all.
  virtual size_t lane_of(const VolumeView& view, size_t place) const { return place % view.copies(); }
  // The disk that stays awake to take the writes of `disk` when it sleeps: itself, if it is a host.
  virtual std::optional<DiskId> offload_host(const VolumeView& /*view*/, DiskId /*disk*/) const {
    return std::nullopt;
  }

  // The log for a client write of `bytes` to a copy at home on `home`; none writes it at home.
  virtual std::optional<DiskId> log_for(const VolumeView& /*view*/, DiskId /*home*/, uint64_t /*bytes*/) {
    return std::nullopt;
  }
  // The homes whose writes `host` will log sooner or later, so that storage can record them all at once.
  virtual std::vector<DiskId> homes_logged_by(const VolumeView& /*view*/, DiskId /*host*/) const {
    return {};
  }
  // A reserved disk keeps its head at its log and does no background work, unless a log would fill.
  virtual bool reserves(DiskId /*disk*/) const { return false; }
  // Whether the records in the log of `host` should go home now.
  virtual bool replays(const VolumeView& /*view*/, DiskId /*host*/) const { return true; }
  // Whether it reserves disks at all. Status then shows each disk's stage.
  virtual bool has_stages() const { return false; }
  virtual bool on_duty(DiskId /*disk*/) const { return false; }
};

}  // namespace lull
