// How often a disk has lately been idle for how long, so that its wear budget can go to the longest periods.
#pragma once

#include <array>

#include "storage/base/types.h"

namespace lull {

class IdleHistory {
 public:
  explicit IdleHistory(Time now) : began_(now), faded_(now) {}

  void learn(double idle_seconds, Time now);
  // The shortest wait that would have been outlasted no more often than the budget allows from now on.
  double affordable_wait(double per_day, double left, Time now) const;

 private:
  static constexpr size_t kBins = 56;  // four to each doubling, from 4 s to 18 hours

  std::array<double, kBins> periods_{};
  Time began_;
  Time faded_;
};

}  // namespace lull
