// Turns a disk's measured time in each state into its model's estimate of energy.
#pragma once

#include "storage/api/status.h"

namespace lull {

// `busy` is always the disk's total busy time so far.
class Meter {
 public:
  Meter(const DiskModel& model, Time now) : model_(model), since_(now), older_{now}, newer_{now} {}

  void begin_change(Time now, Duration busy, Speed to);
  void end_change(Time now, Duration busy, Speed reached);
  void add(const EnergyUse& earlier);  // from before a restart

  EnergyUse read(Time now, Duration busy) const;

  // Over the last few seconds, provided that sample is called whenever it is due and the disk is in use.
  bool sample_due(Time now) const { return now - newer_.time >= std::chrono::seconds(2); }
  void sample(Time now, Duration busy);
  double utilisation(Time now, Duration busy) const;
  double watts(Time now, Duration busy) const;

 private:
  struct Sample {
    Time time{};
    Duration busy{};
  };

  const DiskModel& model_;
  EnergyUse use_;  // up to since_
  Time since_;
  Duration busy_since_{};
  Speed speed_ = Speed::high;
  std::optional<Transition> change_;
  Sample older_;
  Sample newer_;
};

}  // namespace lull
