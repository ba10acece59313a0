#include "policies/layout/pool/popularity.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

namespace lull::pool {

Popularity::Popularity(double half_life_seconds) : memory_seconds_(half_life_seconds / std::numbers::ln2) {}

void Popularity::update(const VolumeView& view) {
  const double kept =
      std::exp(-to_seconds(view.now() - std::exchange(updated_, view.now())) / memory_seconds_);
  const double old_seconds = watched_seconds_ * kept;
  watched_seconds_ = std::max(1.0, old_seconds + (memory_seconds_ * (1 - kept)));
  extents_.resize(view.extent_count());
  uint64_t all_requests = 0;
  for (ExtentId id; id < extents_.size(); ++id) {
    Extent& extent = extents_[id];
    const uint32_t count = view.accesses(id);
    const uint32_t requests = count - std::exchange(extent.last_count, count);
    all_requests += requests;
    // The writes that fill an extent say nothing about its future, so its first period is left out.
    const bool was_written = std::exchange(extent.written, !view.homes(id).empty());
    const double per_second = ((extent.per_second * old_seconds) + requests) / watched_seconds_;
    extent.per_second = was_written && extent.written ? static_cast<float>(per_second) : 0;
  }

  Duration busy{};
  for (DiskId disk; disk < view.disk_count(); ++disk) {
    const DiskLoad& load = view.disk(disk).load;
    busy += load.busy - load.background_busy;
  }
  busy_seconds_ = (busy_seconds_ * kept) + to_seconds(busy - std::exchange(last_busy_, busy));
  copy_requests_ = (copy_requests_ * kept) + static_cast<double>(all_requests * view.copies());
}

}  // namespace lull::pool
