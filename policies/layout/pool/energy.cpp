#include "policies/layout/pool/energy.h"

#include <cmath>

namespace lull::pool {
namespace {

struct Sleep {
  double watts_saved = 0;
  double cycle_joules = 0;  // down and up again
  double cycle_seconds = 0;
  double wait_seconds = 0;
};

Sleep sleep_of(const DiskView& disk) {
  for (const Speed speed : {Speed::standby, Speed::parked}) {
    const SpeedModel& state = disk.model->at(speed);
    const double saved = disk.model->at(Speed::high).idle_watts - state.idle_watts;
    if (!disk.can_reach[static_cast<size_t>(speed)] || saved <= 0) continue;
    const double joules = state.down_joules + state.up_joules;
    return {.watts_saved = saved,
            .cycle_joules = joules,
            .cycle_seconds = state.down_seconds + state.up_seconds,
            .wait_seconds = disk.idle_seconds.value_or(joules / saved)};
  }
  return {};
}

}  // namespace

// A cycle is a run of requests, a wait, a sleep that lasts 1 / rate on average, and a spin-up.
double watts_at_rate(const DiskView& disk, double requests_per_second) {
  const double idle_watts = disk.model->at(Speed::high).idle_watts;
  const Sleep sleep = sleep_of(disk);
  const double long_gaps = std::exp(-requests_per_second * sleep.wait_seconds);
  const double cycles = requests_per_second * long_gaps;
  const double watts = idle_watts - (long_gaps * sleep.watts_saved) + (cycles * sleep.cycle_joules);
  return watts / (1 + (cycles * sleep.cycle_seconds));
}

double joules_to_join(const DiskView& disk) {
  const Sleep sleep = sleep_of(disk);
  return (serves_io(disk.speed) ? 0 : sleep.cycle_joules) + (sleep.wait_seconds * sleep.watts_saved);
}

double joules_to_copy(const DiskView& disk, uint64_t extent_bytes, double requests_per_second) {
  const uint64_t size_bytes = (uint64_t{disk.slots} + 1) * extent_bytes;
  const Duration time =
      access_time(*disk.model, Speed::high, size_bytes, {}, {size_bytes / 3}, extent_bytes).total();
  // The disk also spins while its partner does the other half.
  const SpeedModel& high = disk.model->at(Speed::high);
  return to_seconds(time) *
         (high.active_watts + high.idle_watts - (2 * watts_at_rate(disk, requests_per_second)));
}

}  // namespace lull::pool
