// How often a disk has lately been idle for how long, so that its wear budget can go to the longest periods.
#pragma once

#include <array>

#include "storage/base/types.h"

namespace lull {

class IdleHistory {
 public:
  explicit IdleHistory(Time now) : began_(now), faded_(now) {}

  void learn(double idle_seconds, Time now);
  // The wait before a step down that would have saved most with no more steps than the budget allows from now
  // on. A step pays once it has lasted `break_even_seconds`.
  double best_wait(double per_day, double left, double break_even_seconds, Time now) const;

 private:
  static constexpr size_t kBins = 56;  // four to each doubling, from 4 s to 18 hours

  struct Periods {
    double count = 0;
    double seconds = 0;
  };

  double allowed_steps(double per_day, double left, Time now) const;
  double cautious_wait(double per_day, double left, double break_even_seconds) const;

  std::array<Periods, kBins> bins_{};
  Time began_;
  Time faded_;
};

}  // namespace lull
