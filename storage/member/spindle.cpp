#include "storage/member/spindle.h"

#include <fmt/format.h>

#include "storage/disk/power_control.h"

namespace lull {
namespace {

constexpr Duration kRetryRefused = std::chrono::hours(1);

}  // namespace

Spindle::Spindle(Runtime& runtime, Drive& drive, std::shared_ptr<PowerControl> control, PowerLimits limits,
                 Semaphore& spin_ups)
    : runtime_(runtime),
      drive_(drive),
      control_(std::move(control)),
      spin_ups_(spin_ups),
      meter_(drive.settings().model, runtime.now()),
      changed_(runtime.loop()),
      speed_since_(runtime.now()),
      starts_(limits.starts_per_day, runtime.now()),
      unloads_(limits.unloads_per_day, runtime.now()) {
  review();
}

void Spindle::describe(DiskView& view) const {
  view.speed = speed_;
  view.changing = changing_;
  view.speed_since = speed_since_;
  view.can_reach = can_reach_;
  view.wear = wear();
}

WearBudget Spindle::wear() const {
  return {.starts_per_day = starts_.per_day(),
          .starts_left = starts_.left(runtime_.now()),
          .unloads_per_day = unloads_.per_day(),
          .unloads_left = unloads_.left(runtime_.now())};
}

void Spindle::limit_wear(double starts_left, double unloads_left) {
  starts_.limit(starts_left, runtime_.now());
  unloads_.limit(unloads_left, runtime_.now());
}

bool Spindle::within_wear_budget(Speed to) const {
  const auto has_one = [&](const Allowance& each) {
    return each.per_day() == 0 || each.left(runtime_.now()) >= 1;
  };
  return serves_io(to) ||
         ((to != Speed::standby || has_one(starts_)) && (!serves_io(speed_) || has_one(unloads_)));
}

void Spindle::spend_wear(Speed from, Speed to) {
  if (to == Speed::standby && starts_.per_day() > 0) starts_.spend(1, runtime_.now());
  if (serves_io(from) && !serves_io(to) && unloads_.per_day() > 0) unloads_.spend(1, runtime_.now());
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
