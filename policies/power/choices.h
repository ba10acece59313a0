// Small decisions that several power policies share.
#pragma once

#include <optional>
#include <span>

#include "storage/policy/params.h"
#include "storage/policy/view.h"

namespace lull {

inline bool reaches(const DiskView& disk, Speed speed) { return disk.can_reach[static_cast<size_t>(speed)]; }

// Sends reads to one copy, so that the others can slow down or sleep.
class Concentrator {
 public:
  explicit Concentrator(const Params& params) : spill_depth_(params.count("spill_depth")) {}
  static ParamSpec spec();

  // `first`, unless it is nearly saturated: then whichever of `disks` has the shortest queue.
  DiskId choose(const VolumeView& view, std::span<const DiskId> disks, DiskId first) const;

 private:
  size_t spill_depth_;
};

}  // namespace lull
