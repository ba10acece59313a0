#include "policies/power/adaptive_wait.h"

#include <algorithm>
#include <cmath>

namespace lull {
namespace {

constexpr double kMemory = 0.9;  // of the costs so far, kept at each idle period

// A wait has to win this much for each doubling that it lies from break-even, so one period decides little.
constexpr double kDoubt = 0.5;

}  // namespace

AdaptiveWait::AdaptiveWait() {
  std::ranges::transform(kWaits, costs_.begin(),
                         [](double wait) { return kDoubt * std::abs(std::log2(wait)); });
}

void AdaptiveWait::learn(double idle_period) {
  if (idle_period <= kWaits.front()) return;  // the same for every wait
  for (size_t i = 0; i < kWaits.size(); ++i) {
    costs_[i] = (costs_[i] * kMemory) + (idle_period <= kWaits[i] ? idle_period : kWaits[i] + 1);
  }
}

double AdaptiveWait::wait() const { return kWaits[std::ranges::min_element(costs_) - costs_.begin()]; }

}  // namespace lull
