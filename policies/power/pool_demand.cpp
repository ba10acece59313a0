#include "policies/power/pool_demand.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace lull {
namespace {

constexpr Duration kSample = std::chrono::seconds(10);
constexpr Duration kShortestWait = std::chrono::minutes(1);
constexpr Duration kLongestWait = std::chrono::hours(1);
constexpr int kWaitsWorthSleeping = 4;
// A fall leaves room for this much more load, so that one near a boundary does not start and stop a disk.
constexpr double kHeadroom = 1.25;

Duration busy_for_clients(const VolumeView& view) {
  Duration busy{};
  for (DiskId disk; disk < view.disk_count(); ++disk) {
    const DiskView& state = view.disk(disk);
    if (state.role == Role::data) busy += state.load.busy - state.load.background_busy;
  }
  return busy;
}

size_t disks_at_work(const VolumeView& view) {
  return std::ranges::count_if(view.data_disks(),
                               [&](DiskId disk) { return serves_io(view.disk(disk).speed); });
}

}  // namespace

PoolDemand::PoolDemand(double busy_share, std::optional<double> idle_seconds)
    : busy_share_(busy_share),
      adaptive_(!idle_seconds),
      wait_(idle_seconds ? from_seconds(*idle_seconds) : kShortestWait) {}

size_t PoolDemand::disks_for(double busy_disks) const {
  return static_cast<size_t>(std::ceil(std::max(busy_disks, 0.0) / busy_share_));
}

size_t PoolDemand::disks_needed_on_average(const VolumeView& view) const {
  return disks_for(kHeadroom * to_seconds(busy_for_clients(view)) /
                   to_seconds(std::max(view.now(), kSample)));
}

size_t PoolDemand::disks_needed(const VolumeView& view, size_t at_least) {
  const Time now = view.now();
  if (!needed_) {
    needed_ = disks_at_work(view);
    sampled_ = waiting_since_ = now;
    sampled_busy_ = busy_for_clients(view);
  }
  needed_ = std::max(*needed_, at_least);
  if (now == sampled_ || now - sampled_ < std::min(kSample, wait_)) return *needed_;

  const Duration busy = busy_for_clients(view);
  const double busy_disks =
      to_seconds(busy - std::exchange(sampled_busy_, busy)) / to_seconds(now - std::exchange(sampled_, now));
  peak_ = std::max(peak_, busy_disks);
  if (disks_for(busy_disks) > *needed_) {
    rise(now, disks_for(busy_disks));
  } else if (now - waiting_since_ >= wait_) {
    const size_t enough = std::max(at_least, disks_for(kHeadroom * std::exchange(peak_, 0)));
    if (enough < *needed_) fell_ = now;
    needed_ = std::min(*needed_, enough);
    waiting_since_ = now;
  }
  return *needed_;
}

void PoolDemand::rise(Time now, size_t disks) {
  if (adaptive_ && fell_) {
    const bool too_soon = now - *std::exchange(fell_, std::nullopt) < kWaitsWorthSleeping * wait_;
    wait_ = std::clamp(too_soon ? wait_ * 2 : wait_ / 2, kShortestWait, kLongestWait);
  }
  needed_ = disks;
  waiting_since_ = now;
}

}  // namespace lull
