// When an idle disk parks, and when it goes to standby.
#pragma once

#include <optional>
#include <vector>

#include "policies/power/adaptive_wait.h"
#include "policies/power/idle_history.h"
#include "storage/policy/params.h"
#include "storage/policy/view.h"

namespace lull {

struct IdleSettings {
  explicit IdleSettings(const Params& params);
  static std::vector<ParamSpec> specs();

  std::optional<double> idle_seconds;
  std::optional<double> park_seconds;
  double delay_watts;
};

// One for each disk.
class IdleTimer {
 public:
  explicit IdleTimer(const IdleSettings& settings) : settings_(settings) {}

  // Call at each decision, with the last time that the disk was needed. Gives the speed that it should have.
  // It never wakes a disk: I/O does that.
  Speed advise(const DiskView& disk, Time last_needed, Time now);

 private:
  // Seconds of idleness for each step down. Infinite if the disk does not take that step.
  struct Steps {
    double park;
    double standby;
  };

  Steps break_even(const DiskView& disk) const;
  Steps waits(const DiskView& disk, Time now) const;
  void note_use(const DiskView& disk, Time time);

  IdleSettings settings_;
  AdaptiveWait park_;
  AdaptiveWait standby_;
  std::optional<IdleHistory> history_;
  std::optional<Time> idle_since_;
};

// For a disk that any I/O would wake.
inline Time last_busy(const DiskView& disk, Time now) { return disk.queued > 0 ? now : disk.last_io; }

}  // namespace lull
