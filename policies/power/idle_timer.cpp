#include "policies/power/idle_timer.h"

#include <algorithm>
#include <limits>

#include "policies/power/choices.h"

namespace lull {
namespace {

constexpr double kForever = std::numeric_limits<double>::infinity();
constexpr double kWeekSeconds = 7 * 86400;
constexpr double kShortestBreakEvenSeconds = 4;  // so that no wait is shorter than the time between decisions

// A disk that is still up this long after it was sent to standby has spent its starts, but may yet park.
constexpr double kStandbyOverdueSeconds = 10;

std::optional<double> optional_number(const Params& params, std::string_view name) {
  return params.has(name) ? std::optional(params.number(name)) : std::nullopt;
}

}  // namespace

IdleSettings::IdleSettings(const Params& params)
    : idle_seconds(optional_number(params, "idle_seconds")),
      park_seconds(optional_number(params, "park_seconds")),
      delay_watts(params.number("delay_watts")) {}

std::vector<ParamSpec> IdleSettings::specs() {
  return {
      {.name = "idle_seconds",
       .max = kWeekSeconds,
       .help = "A fixed wait before standby. Without it, the wait adapts to each disk's idle periods"},
      {.name = "park_seconds",
       .max = kWeekSeconds,
       .help = "A fixed wait before parking. Without it the wait adapts, or if idle_seconds is set, disks "
               "go straight to standby"},
      {.name = "delay_watts",
       .fallback = 10.0,
       .max = 1000,
       .help = "The joules that adaptive waits charge for each second of a wake-up, on top of its energy. "
               "More gives fewer wake-ups"}};
}

Speed IdleTimer::advise(const DiskView& disk, Time last_needed, Time now) {
  if (!idle_since_) {
    idle_since_ = last_needed;
    history_.emplace(now);
  }
  // Going to sleep takes I/O of its own, which is no use of the disk. Being woken is one, whatever the cause.
  if (serves_io(disk.speed)) note_use(disk, disk.changing ? now : std::max(last_needed, disk.speed_since));
  if (disk.changing || disk.speed == Speed::standby) return disk.speed;

  const double idle = to_seconds(now - *idle_since_);
  const Steps wait = waits(disk, now);
  if (disk.awake() && reaches(disk, Speed::parked) && idle >= wait.standby + kStandbyOverdueSeconds) {
    return Speed::parked;
  }
  if (idle >= wait.standby && reaches(disk, Speed::standby)) return Speed::standby;
  if (!disk.awake()) return disk.speed;
  return idle >= std::min(wait.park, wait.standby) && reaches(disk, Speed::parked) ? Speed::parked
                                                                                   : Speed::high;
}

void IdleTimer::note_use(const DiskView& disk, Time time) {
  if (time <= *idle_since_) return;
  const double period = to_seconds(time - *idle_since_);
  const Steps even = break_even(disk);
  park_.learn(period / even.park);
  standby_.learn(period / even.standby);
  history_->learn(period, time);
  idle_since_ = time;
}

// Each step is weighed against the one above it, so the two can be learnt apart.
IdleTimer::Steps IdleTimer::break_even(const DiskView& disk) const {
  const auto round_trip_joules = [&](const SpeedModel& at) {
    return at.down_joules + at.up_joules + (at.up_seconds * settings_.delay_watts);
  };
  const auto step = [&](Speed from, Speed to) {
    const SpeedModel& above = disk.model->at(from);
    const SpeedModel& below = disk.model->at(to);
    if (!reaches(disk, to) || below.idle_watts >= above.idle_watts) return kForever;
    const double joules = round_trip_joules(below) - round_trip_joules(above);
    return std::max(kShortestBreakEvenSeconds, joules / (above.idle_watts - below.idle_watts));
  };
  const double park = step(Speed::high, Speed::parked);
  const double onward = step(Speed::parked, Speed::standby);
  if (park < onward) return {.park = park, .standby = onward};
  return {.park = kForever, .standby = step(Speed::high, Speed::standby)};
}

IdleTimer::Steps IdleTimer::waits(const DiskView& disk, Time now) const {
  const std::optional<double> fixed = disk.idle_seconds ? disk.idle_seconds : settings_.idle_seconds;
  if (fixed) return {.park = settings_.park_seconds.value_or(kForever), .standby = *fixed};
  const Steps even = break_even(disk);
  const WearBudget& wear = disk.wear;
  const double to_unload =
      history_->best_wait(wear.unloads_per_day, wear.unloads_left, std::min(even.park, even.standby), now);
  const double to_stop = history_->best_wait(wear.starts_per_day, wear.starts_left, even.standby, now);
  return {.park = settings_.park_seconds.value_or(std::max(even.park * park_.wait(), to_unload)),
          .standby = std::max({even.standby * standby_.wait(), to_unload, to_stop})};
}

}  // namespace lull
