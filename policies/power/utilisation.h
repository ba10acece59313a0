// How busy a two-speed disk is, or would be, at low speed: section 3.1 of the LogStore paper.
#pragma once

#include <optional>

#include "storage/policy/view.h"

namespace lull {

// The paper's spike filter, then its moving average.
class Smoother {
 public:
  explicit Smoother(double smoothing) : smoothing_(smoothing) {}

  void add(double observed);
  double value() const { return value_; }

 private:
  double smoothing_;  // the weight of the past
  double value_ = 0;
  std::optional<double> previous_;
  bool jumped_ = false;  // at the previous one
};

// Keeps one figure for each way of writing at low speed. The one that the disk is in is measured and the
// other predicted, so neither is out of date after a change. Background work does not count: it gives way.
class Utilisation {
 public:
  explicit Utilisation(double smoothing) : regular_(smoothing), logging_(smoothing) {}

  // Call once an epoch. An epoch in which the disk changed speed is left out.
  void observe(const DiskView& disk, Time now);

  double regular() const { return regular_.value(); }
  double logging() const { return logging_.value(); }
  double in(Mode mode) const { return mode == Mode::log ? logging() : regular(); }

 private:
  struct Epoch;

  void learn_seeks(const Epoch& epoch);
  double regular_seconds(const Epoch& epoch, const SpeedModel& low) const;
  double logging_seconds(const Epoch& epoch, const SpeedModel& low) const;

  Smoother regular_;
  Smoother logging_;
  std::optional<Time> observed_;
  DiskLoad load_;

  // Decaying sums over the epochs in which writes went home.
  double accesses_ = 0;
  double seeks_ = 0;
  double seek_seconds_ = 0;
};

}  // namespace lull
