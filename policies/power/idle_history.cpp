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
// The last step in the budget waits for up to this share of the time that it takes to earn one.
constexpr double kLastStepShare = 0.5;

size_t bin_of(double seconds) {
  return static_cast<size_t>(kBinsPerDoubling * std::log2(std::clamp(seconds / kShortestSeconds, 1.0, 1e9)));
}

}  // namespace

void IdleHistory::learn(double idle_seconds, Time now) {
  if (idle_seconds < kShortestSeconds) return;
  const double kept = std::exp(-to_seconds(now - std::exchange(faded_, now)) / kMemorySeconds);
  for (Periods& bin : bins_) bin = {bin.count * kept, bin.seconds * kept};
  Periods& bin = bins_[std::min(kBins - 1, bin_of(idle_seconds))];
  ++bin.count;
  bin.seconds += idle_seconds;
}

// In the time that the history covers, and weighed as its periods are.
double IdleHistory::allowed_steps(double per_day, double left, Time now) const {
  const double age = std::max(kLeastWatchedSeconds, to_seconds(now - began_));
  const double watched = kMemorySeconds * (1 - std::exp(-age / kMemorySeconds));
  const double rate = (per_day / kSecondsPerDay * std::clamp(left / kReserve, 0.25, 1.0)) +
                      (std::max(0.0, left - kReserve) / kHorizonSeconds);
  return rate * watched * std::exp(std::min(50.0, to_seconds(now - faded_) / kMemorySeconds));
}

// The fewer steps are left, the longer a period has to last to get one. This applies once short periods have
// been seen that would each have taken a step, and gives way as long ones are seen.
double IdleHistory::cautious_wait(double per_day, double left, double break_even_seconds) const {
  const double wait = kLastStepShare * kSecondsPerDay / per_day / std::max(1.0, left);
  double shorter = 0;
  double longer = 0;
  for (size_t bin = bin_of(break_even_seconds); bin < kBins; ++bin)
    (bin < bin_of(wait) ? shorter : longer) += bins_[bin].count;
  return wait * shorter / (1 + shorter) / (1 + longer);
}

// A longer wait picks out the long periods, but sleeps through less of each. If they are all alike, as under
// a cron job, it is better to step down early in as many as the budget allows.
double IdleHistory::best_wait(double per_day, double left, double break_even_seconds, Time now) const {
  if (per_day == 0) return 0;
  const double allowed = allowed_steps(per_day, left, now);
  Periods longer;
  double best = 0;
  double most_saved = 0;
  for (size_t bin = kBins; bin-- > 0;) {
    longer.count += bins_[bin].count;
    longer.seconds += bins_[bin].seconds;
    if (longer.count == 0) continue;
    const double wait = kShortestSeconds * std::exp2(static_cast<double>(bin) / kBinsPerDoubling);
    const double saved =
        std::min(allowed, longer.count) * ((longer.seconds / longer.count) - wait - break_even_seconds);
    if (saved <= most_saved) continue;
    most_saved = saved;
    best = wait;
  }
  return std::max(cautious_wait(per_day, left, break_even_seconds), longer.count <= allowed ? 0 : best);
}

}  // namespace lull
