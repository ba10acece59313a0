#include "policies/power/choices.h"

#include <algorithm>

namespace lull {

ParamSpec Concentrator::spec() {
  return {
      .name = "spill_depth",
      .type = ParamSpec::Type::count,
      .fallback = 8.0,
      .min = 1,
      .max = 1024,
      .help =
          "With this many operations queued, the disk that takes the reads shares them with other copies"};
}

DiskId Concentrator::choose(const VolumeView& view, std::span<const DiskId> disks, DiskId first) const {
  if (view.disk(first).queued < spill_depth_) return first;
  return std::ranges::min(disks, {}, [&](DiskId disk) { return view.disk(disk).queued; });
}

}  // namespace lull
