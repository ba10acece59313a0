#include "policies/power/idle_history.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace lull {
namespace {

constexpr double kShortestSeconds = 4;
constexpr double kBinsPerDoubling = 4;
constexpr double kMemorySeconds = 6 * 3600;
constexpr double kLeastWatchedSeconds = 900;
// What has been saved up is spread over this time. The last of it is kept for a period that proves long.
constexpr double kHorizonSeconds = 6 * 3600;
constexpr double kReserve = 2;

}  // namespace

void IdleHistory::learn(double idle_seconds, Time now) {
  if (idle_seconds < kShortestSeconds) return;
  const double kept = std::exp(-to_seconds(now - std::exchange(faded_, now)) / kMemorySeconds);
  for (double& count : periods_) count *= kept;
  ++periods_[std::min(kBins - 1,
                      static_cast<size_t>(kBinsPerDoubling * std::log2(idle_seconds / kShortestSeconds)))];
}

double IdleHistory::affordable_wait(double per_day, double left, Time now) const {
  if (per_day == 0) return 0;
  const double age = std::max(kLeastWatchedSeconds, to_seconds(now - began_));
  const double watched = kMemorySeconds * (1 - std::exp(-age / kMemorySeconds));
  const double rate = (per_day / kSecondsPerDay * std::clamp(left / kReserve, 0.25, 1.0)) +
                      (std::max(0.0, left - kReserve) / kHorizonSeconds);
  double allowed = rate * watched * std::exp(std::min(50.0, to_seconds(now - faded_) / kMemorySeconds));
  for (size_t bin = kBins; bin-- > 0;) {
    allowed -= periods_[bin];
    if (allowed < 0) return kShortestSeconds * std::exp2(static_cast<double>(bin) / kBinsPerDoubling);
  }
  return 0;
}

}  // namespace lull
