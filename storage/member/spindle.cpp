#include "storage/member/spindle.h"

#include <fmt/format.h>

#include "storage/disk/power_control.h"

namespace lull {
namespace {

constexpr Duration kRetryRefused = std::chrono::hours(1);
constexpr double kSecondsPerDay = 86400;

}  // namespace

Spindle::Spindle(Runtime& runtime, Drive& drive, std::shared_ptr<PowerControl> control, PowerLimits limits,
                 Semaphore& spin_ups)
    : runtime_(runtime),
      drive_(drive),
      control_(std::move(control)),
      limits_(limits),
      spin_ups_(spin_ups),
      meter_(drive.settings().model, runtime.now()),
      changed_(runtime.loop()),
      speed_since_(runtime.now()),
      starts_left_(limits.starts_per_day),
      unloads_left_(limits.unloads_per_day),
      refilled_(runtime.now()) {
  review();
}

void Spindle::describe(DiskView& view) const {
  view.speed = speed_;
  view.changing = changing_;
  view.speed_since = speed_since_;
  view.can_reach = can_reach_;
}

bool Spindle::within_wear_budget(Speed to) {
  if (serves_io(to) || !control_->wears()) return true;
  const Time now = runtime_.now();
  const double days = to_seconds(now - std::exchange(refilled_, now)) / kSecondsPerDay;
  const auto refill = [days](double& left, double per_day) {
    left = std::min(std::max(per_day, 1.0), left + (days * per_day));
    return per_day == 0 || left >= 1;
  };
  const bool may_start = refill(starts_left_, limits_.starts_per_day);
  const bool may_unload = refill(unloads_left_, limits_.unloads_per_day);
  return (may_start || to != Speed::standby) && (may_unload || !serves_io(speed_));
}

void Spindle::spend_wear(Speed from, Speed to) {
  if (to == Speed::standby) --starts_left_;
  if (serves_io(from) && !serves_io(to)) --unloads_left_;
}

Task<> Spindle::change(Speed to, Cause cause) {
  ensure(!changing_, "a disk makes one change of speed at a time");
  ensure(controlled(), "only a disk with a power control changes speed");
  const InFlight::Ticket ticket(runtime_.operations());
  const std::string& name = drive_.settings().name;
  const Speed from = std::exchange(speed_, to);
  const bool waking = !serves_io(from) && serves_io(to);
  changing_ = true;
  if (waking) {
    runtime_.events().woke(name, from, cause);
    co_await spin_ups_.acquire(1);
    has_turn_ = true;
  } else if (serves_io(from)) {
    co_await drive_.quiesce();
  }
  while (commanding_ && drive_.in_service()) co_await changed_.wait();

  const Time began = runtime_.now();
  meter_.begin_change(began, drive_.load().busy, to);
  std::string refusal;
  if (drive_.in_service()) {
    commanding_ = true;
    refusal = co_await control_->set_speed(to);
    commanding_ = false;
  }
  give_up_turn();

  if (!refusal.empty() && waking) note_failed_start(began);
  if (!refusal.empty()) {
    runtime_.events().add(Event::Level::warning, "power-refused", name,
                          fmt::format("did not go to {}: {}", name_of(to), refusal));
    if (to != Speed::high) can_reach_[static_cast<size_t>(to)] = false;
    retry_refused_at_ = runtime_.now() + kRetryRefused;
  } else if (!waking && drive_.in_service()) {
    spend_wear(from, to);
    runtime_.events().add(Event::Level::info, "speed", name,
                          fmt::format("went from {} to {} ({})", name_of(from), name_of(to), cause.what));
  }
  // If a wake-up is refused, I/O will start the drive or find it dead.
  arrive(waking || (refusal.empty() && drive_.in_service()) ? to : from);
}

void Spindle::arrive(Speed speed) {
  meter_.end_change(runtime_.now(), drive_.load().busy, speed);
  speed_ = speed;
  changing_ = false;
  speed_since_ = runtime_.now();
  drive_.speed_changed();
  changed_.notify();
}

Task<> Spindle::wake(Cause cause) {
  while (!awake() && drive_.in_service()) {
    if (changing_) {
      co_await changed_.wait();
    } else {
      change(Speed::high, cause).detach();
    }
  }
}

void Spindle::release_waiters() {
  give_up_turn();
  changed_.notify();
}

void Spindle::give_up_turn() {
  if (std::exchange(has_turn_, false)) spin_ups_.release(1);
}

void Spindle::review() {
  if (runtime_.now() >= retry_refused_at_) {
    retry_refused_at_ = kNever;
    for (const Speed speed : {Speed::high, Speed::low, Speed::parked, Speed::standby}) {
      can_reach_[static_cast<size_t>(speed)] =
          speed == Speed::high ||
          (controlled() && drive_.settings().model.at(speed).exists && control_->supports(speed));
    }
  }
  if (!changing_ && !serves_io(speed_) && control_->woken_by_others()) {
    runtime_.events().woke(drive_.settings().name, speed_, {.what = "other program"});
    meter_.begin_change(runtime_.now(), drive_.load().busy, Speed::high);
    arrive(Speed::high);
  }
}

Task<bool> Spindle::start_if_stopped() {
  if (!controlled()) co_return false;
  const Time asked = runtime_.now();
  if (!commanding_ && started_at_ < asked && asked >= no_start_before_) try_start().detach();
  while (commanding_ && drive_.in_service()) co_await changed_.wait();
  co_return started_at_ >= asked;
}

Task<> Spindle::try_start() {
  const std::weak_ptr<bool> alive = alive_;
  const std::shared_ptr<PowerControl> control = control_;
  const Time began = runtime_.now();
  commanding_ = true;
  const bool started = co_await control->start_if_stopped();
  if (alive.expired()) co_return;
  commanding_ = false;
  changed_.notify();
  if (!started) co_return note_failed_start(began);
  started_at_ = runtime_.now();
  runtime_.events().add(Event::Level::warning, "started", drive_.settings().name,
                        "was found stopped, and has been started");
}

void Spindle::note_failed_start(Time began) { no_start_before_ = runtime_.now() + (runtime_.now() - began); }

}  // namespace lull
