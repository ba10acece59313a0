// Power policies: each disk's speed and mode, and how requests avoid the disks that are slow or asleep.
#pragma once

#include <span>
#include <vector>

#include "storage/policy/layout.h"

namespace lull {

// Starts as "stay as you are". Storage carries out a change of speed as soon as it safely can, or drops
// it: when an admin has pinned the disk, a sleeper has I/O waiting, the wear budget is spent, or a disk
// that shares extents with it is changing between two serving speeds. Any I/O wakes a sleeping disk.
struct DiskOrder {
  Speed speed = Speed::high;
  // `log` sends the disk's writes to its own log. Its records come home in `replay`, or with no mode given,
  // while it and their host are awake; in any mode, when a log runs low on space.
  std::optional<Mode> mode;
  bool resting = false;  // asleep or on its way there, so it should get no new copies
};

struct PowerOrders {
  std::vector<DiskOrder> disks;  // by DiskId
  std::vector<Move> moves;       // for an elastic layout
  Duration next_decision = std::chrono::seconds(1);
};

class PowerPolicy {
 public:
  virtual ~PowerPolicy() = default;

  virtual void decide(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) = 0;

  // For a dry run, on a policy made for it: the moves it would order and the speeds it would then reach.
  virtual void preview(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) {
    decide(view, layout, orders);
  }

  // Whether it lets every disk that could answer a read sleep.
  virtual bool lets_reads_wait(const VolumeView& /*view*/, const LayoutPolicy& /*layout*/) const {
    return false;
  }
  // For the operator: what would let more disks sleep, if anything.
  virtual std::string advice(const VolumeView& /*view*/, const LayoutPolicy& /*layout*/) const { return ""; }

  // The log for a client write to a copy at home on `home`; none leaves it to the other policies.
  virtual std::optional<DiskId> log_for(const VolumeView& /*view*/, DiskId /*home*/) { return std::nullopt; }

  // Which of two or more awake disks with a current copy serves a read; none leaves it to storage, which
  // follows sequential streams and otherwise takes the shortest queue.
  virtual std::optional<DiskId> read_from(const VolumeView& /*view*/, std::span<const DiskId> /*disks*/) {
    return std::nullopt;
  }
};

}  // namespace lull
