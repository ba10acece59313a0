#include "storage/member/meter.h"

#include <algorithm>
#include <utility>

namespace lull {

EnergyUse Meter::read(Time now, Duration busy) const {
  const SpeedModel& high = model_.at(Speed::high);
  const SpeedModel& at = model_.at(speed_);
  const double seconds = to_seconds(now - since_);
  EnergyUse use = use_;
  use.always_on_joules += seconds * high.idle_watts;
  if (change_) {
    use.changing_seconds += seconds;
    use.joules += change_->seconds > 0 ? change_->joules * std::min(1.0, seconds / change_->seconds)
                                       : seconds * at.idle_watts;
    return use;
  }
  const double active = serves_io(speed_) ? to_seconds(busy - busy_since_) : 0;
  use.seconds_at[static_cast<size_t>(speed_)] += seconds;
  use.active_seconds += active;
  use.joules += (seconds * at.idle_watts) + (active * (at.active_watts - at.idle_watts));
  // At `high` the same work takes less time. Scaling all of it by the rate errs towards smaller savings.
  const double active_at_high = active * at.megabytes_per_second / high.megabytes_per_second;
  use.always_on_joules += active_at_high * (high.active_watts - high.idle_watts);
  return use;
}

void Meter::begin_change(Time now, Duration busy, Speed to) {
  use_ = read(now, busy);
  since_ = now;
  change_ = transition(model_, speed_, to);
}

void Meter::end_change(Time now, Duration busy, Speed reached) {
  const double joules_before = use_.joules;
  use_ = read(now, busy);
  if (reached != speed_) {
    ++(reached < speed_ ? use_.spin_ups : use_.spin_downs);
    if (speed_ == Speed::standby) ++use_.starts;
    if (serves_io(speed_) && !serves_io(reached)) ++use_.unloads;
    // A real drive may be quicker than its model, and is charged for the whole change all the same.
    use_.joules = std::max(use_.joules, joules_before + transition(model_, speed_, reached).joules);
  }
  since_ = now;
  busy_since_ = busy;
  speed_ = reached;
  change_.reset();
}

void Meter::add(const EnergyUse& earlier) {
  use_.joules += earlier.joules;
  use_.always_on_joules += earlier.always_on_joules;
  use_.active_seconds += earlier.active_seconds;
  use_.changing_seconds += earlier.changing_seconds;
  for (size_t speed = 0; speed < kSpeeds; ++speed) use_.seconds_at[speed] += earlier.seconds_at[speed];
  use_.spin_ups += earlier.spin_ups;
  use_.spin_downs += earlier.spin_downs;
  use_.starts += earlier.starts;
  use_.unloads += earlier.unloads;
}

void Meter::sample(Time now, Duration busy) {
  if (sample_due(now)) older_ = std::exchange(newer_, {now, busy});
}

double Meter::utilisation(Time now, Duration busy) const {
  if (now <= older_.time) return 0;
  return std::min(1.0, to_seconds(busy - older_.busy) / to_seconds(now - older_.time));
}

double Meter::watts(Time now, Duration busy) const {
  if (change_ && change_->seconds > 0) return change_->joules / change_->seconds;
  const SpeedModel& at = model_.at(speed_);
  return at.idle_watts + (serves_io(speed_) ? utilisation(now, busy) * (at.active_watts - at.idle_watts) : 0);
}

}  // namespace lull
