#include "storage/power/spindle.h"

#include <fmt/core.h>

#include "storage/disk/power_control.h"
#include "storage/member/member.h"

namespace lull {
namespace {

constexpr Duration kRetryRefused = std::chrono::hours(1);
constexpr double kSecondsPerDay = 86400;

}  // namespace

Spindle::Spindle(Member& member, std::shared_ptr<PowerControl> control)
    : meter(member.settings.model, member.site.loop.now()),
      member_(member),
      control_(std::move(control)),
      changed_(member.site.loop),
      retry_refused_at_(Time::zero()),
      starts_left_(member.site.power_limits.starts_per_day),
      unloads_left_(member.site.power_limits.unloads_per_day),
      refilled_(member.site.loop.now()) {
  review();
}

bool Spindle::within_wear_budget(Speed to) {
  if (serves_io(to) || !control_->wears()) return true;
  const PowerLimits& limits = member_.site.power_limits;
  const Time now = member_.site.loop.now();
  const double days = to_seconds(now - std::exchange(refilled_, now)) / kSecondsPerDay;
  const auto refill = [days](double& left, double per_day) {
    left = std::min(std::max(per_day, 1.0), left + (days * per_day));
    return per_day == 0 || left >= 1;
  };
  const bool may_start = refill(starts_left_, limits.starts_per_day);
  const bool may_unload = refill(unloads_left_, limits.unloads_per_day);
  return (may_start || to != Speed::standby) && (may_unload || !serves_io(member_.view.speed));
}

void Spindle::spend_wear(Speed from, Speed to) {
  if (to == Speed::standby) --starts_left_;
  if (serves_io(from) && !serves_io(to)) --unloads_left_;
}

Task<> Spindle::change(Speed to, Cause cause) {
  Site& site = member_.site;
  DiskView& view = member_.view;
  ensure(!view.changing, "a disk makes one change of speed at a time");
  const InFlight::Ticket ticket(site.operations);
  const Speed from = std::exchange(view.speed, to);
  const bool waking = !serves_io(from) && serves_io(to);
  view.changing = true;
  if (waking) {
    site.events.woke(member_.settings.name, from, cause);
    co_await site.spin_ups.acquire(1);
  } else if (serves_io(from)) {
    co_await member_.quiesce();
  }
  while (control_busy_) co_await changed_.wait();

  meter.begin_change(site.loop.now(), member_.load().busy, to);
  std::string refusal;
  if (member_.in_service()) refusal = co_await control_->set_speed(to);
  if (waking) site.spin_ups.release(1);

  if (!refusal.empty()) {
    site.events.add(Event::Level::warning, "power-refused", member_.settings.name,
                    fmt::format("did not go to {}: {}", name_of(to), refusal));
    if (to != Speed::high) view.can_reach[static_cast<size_t>(to)] = false;
    retry_refused_at_ = site.loop.now() + kRetryRefused;
  } else if (!waking && member_.in_service()) {
    spend_wear(from, to);
    site.events.add(Event::Level::info, "speed", member_.settings.name,
                    fmt::format("went from {} to {} ({})", name_of(from), name_of(to), cause.what));
  }
  // If a wake-up is refused, I/O will start the drive or find it dead.
  arrive(waking || (refusal.empty() && member_.in_service()) ? to : from);
}

void Spindle::arrive(Speed speed) {
  const Time now = member_.site.loop.now();
  meter.end_change(now, member_.load().busy, speed);
  member_.view.speed = speed;
  member_.view.changing = false;
  member_.view.speed_since = now;
  member_.speed_changed();
  changed_.notify();
}

Task<> Spindle::wake(Cause cause) {
  while (!member_.view.awake() && member_.in_service()) {
    if (member_.view.changing) {
      co_await changed_.wait();
    } else {
      change(Speed::high, cause).detach();
    }
  }
}

void Spindle::review() {
  DiskView& view = member_.view;
  const Time now = member_.site.loop.now();
  if (now >= retry_refused_at_) {
    retry_refused_at_ = kNever;
    for (const Speed speed : {Speed::high, Speed::low, Speed::parked, Speed::standby}) {
      view.can_reach[static_cast<size_t>(speed)] =
          speed == Speed::high || (controlled() && view.model->at(speed).exists && control_->supports(speed));
    }
  }
  if (!view.changing && !serves_io(view.speed) && control_->woken_by_others()) {
    member_.site.events.woke(member_.settings.name, view.speed, {.what = "other program"});
    meter.begin_change(now, member_.load().busy, Speed::high);
    arrive(Speed::high);
  }
}

Task<bool> Spindle::start_if_stopped() {
  if (!controlled()) co_return false;
  const Time asked = member_.site.loop.now();
  while (control_busy_) co_await changed_.wait();
  if (started_at_ >= asked) co_return true;  // by another operation that failed with this one
  control_busy_ = true;
  const bool started = co_await control_->start_if_stopped();
  control_busy_ = false;
  changed_.notify();
  if (started) {
    started_at_ = member_.site.loop.now();
    member_.site.events.add(Event::Level::warning, "started", member_.settings.name,
                            "was found stopped, and has been started");
  }
  co_return started;
}

}  // namespace lull
