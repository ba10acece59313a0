// Learns how long a disk should idle before it takes one step down in power.
#pragma once

#include <array>

namespace lull {

// All times are multiples of the step's break-even time: the stay that just pays for the way back.
// Waiting that long never costs more than twice what foresight would, so that is where it starts. It then
// follows whichever wait would have cost least over the recent idle periods.
class AdaptiveWait {
 public:
  AdaptiveWait();

  void learn(double idle_period);
  double wait() const;

 private:
  static constexpr std::array kWaits = {0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0};

  std::array<double, kWaits.size()> costs_{};
};

}  // namespace lull
