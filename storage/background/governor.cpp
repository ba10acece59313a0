#include "storage/background/governor.h"

#include <algorithm>

namespace lull {
namespace {

// A disk pinned asleep, and woken for data that only it holds, goes back after this long without I/O.
constexpr Duration kPinnedIdle = std::chrono::seconds(10);
constexpr Duration kShortestPeriod = std::chrono::milliseconds(10);

}  // namespace

Governor::Governor(Runtime& runtime, Members& members, Table& table, const Redundancy& redundancy,
                   Committer& committer, Sums& sums, Policies& policies, Flusher& flusher, Intents& intents,
                   Mender& mender)
    : runtime_(runtime),
      members_(members),
      table_(table),
      redundancy_(redundancy),
      committer_(committer),
      sums_(sums),
      policies_(policies),
      flusher_(flusher),
      intents_(intents),
      mender_(mender),
      poked_(runtime.loop()) {}

void Governor::set_policy(const PolicyChoice& choice) {
  policies_.set_power(choice);
  next_decision_ = runtime_.now();
  poke();
}

Task<> Governor::run() {
  while (!runtime_.stopping()) {
    if (runtime_.now() >= next_decision_) decide();
    co_await poked_.wait_until(next_decision_);
  }
}

void Governor::decide() {
  for (const auto& member : members_) {
    if (member->in_service()) member->spindle().review();
  }
  PowerOrders orders = policies_.standing_orders();
  policies_.power().decide(policies_.view(), policies_.layout(), orders);
  next_decision_ = runtime_.now() + std::max(orders.next_decision, kShortestPeriod);
  if (runtime_.failed()) return;

  mender_.request(orders.moves);
  for (DiskId disk; disk < std::min(orders.disks.size(), members_.size()); ++disk) {
    Steering& steering = members_[disk].steering();
    if (steering.order().mode != orders.disks[disk].mode) runtime_.signals().replay_may_proceed();
    steering.take_order(orders.disks[disk]);
    pursue(members_[disk], steering.pinned_speed().value_or(orders.disks[disk].speed), false);
  }
}

void Governor::pin_speed(Member& member, std::optional<Speed> speed) {
  member.steering().pin_speed(speed);
  if (speed) pursue(member, *speed, true);
}

void Governor::keep_awake(bool on) {
  keeps_awake_ = on;
  if (!on) return;
  for (const auto& member : members_) {
    Spindle& spindle = member->spindle();
    if (member->in_service() && !spindle.changing() && !spindle.awake())
      spindle.change(Speed::high, {.what = "redundancy"}).detach();
  }
}

// Takes the next step towards a speed, if the disk is free to.
void Governor::pursue(Member& member, Speed speed, bool just_pinned) {
  Spindle& spindle = member.spindle();
  Steering& steering = member.steering();
  if (!member.in_service() || spindle.changing() || steering.step() != Steering::Step::none) return;
  // After a crash, a disk lags until the copies that it may be behind on have been made the same.
  if (steering.lagging() && table_.unsynced_count() == 0) return stop_lagging(member).detach();
  if (speed == spindle.speed() || !spindle.can_reach(speed)) return;

  const bool pinned = steering.pinned_speed().has_value();
  const Cause cause{.what = pinned ? "admin" : "policy"};
  if (serves_io(speed)) {
    if (!serves_io(spindle.speed())) return spindle.change(speed, cause).detach();
    if (!shares_with_a_lagging_disk(member.id())) change_serving_speed(member, speed, cause).detach();
    return;
  }
  if (member.uses() > 0 || keeps_awake_) return;
  if (just_pinned) steering.set_pin_reached(false);
  if (pinned && steering.pin_reached() && runtime_.now() - member.last_io() < kPinnedIdle) return;
  const bool admin_insists = pinned && !steering.pin_reached();
  if (admin_insists || spindle.within_wear_budget(speed)) return put_to_sleep(member, speed, cause).detach();
  if (speed == Speed::standby && !pinned) pursue(member, Speed::parked, false);
}

bool Governor::shares_with_a_lagging_disk(DiskId disk) const {
  return std::ranges::any_of(members_, [&](const auto& other) {
    return other->id() != disk && other->in_service() && other->steering().lagging() &&
           redundancy_.share_extents(disk, other->id());
  });
}

// Leaves nothing undone that would need the disk later: no write intent, no table that passes for the
// newest, no unwritten sum, no unflushed write.
Task<> Governor::put_to_sleep(Member& member, Speed speed, Cause cause) {
  const InFlight::Ticket ticket(runtime_.operations());
  Steering& steering = member.steering();
  steering.begin(Steering::Step::preparing_to_sleep);
  if (member.awake()) {
    co_await intents_.sweep(Duration::zero());
    co_await sums_.write_back(member.id());
    co_await committer_.renew_spare_table(member.id());
    if (committer_.is_holder(member.id())) {
      if (table_.has_changes() && !committer_.would_wake_a_disk())
        co_await committer_.commit(Urgency::background);
      co_await committer_.stop_holding(member.id());
    }
  }
  steering.end_step();
  const bool still_idle = member.uses() == 0 && !sums_.has_unwritten(member.id()) &&
                          !member.spindle().changing() && member.in_service();
  if (!still_idle || committer_.is_holder(member.id()) || runtime_.stopping()) co_return;
  steering.set_pin_reached(steering.pinned_speed().has_value());
  co_await member.spindle().change(speed, cause);
}

// Plain writes are answered from the other copies meanwhile, so the table first records that the disk lags:
// after a crash, those other copies are the ones to go by.
Task<> Governor::change_serving_speed(Member& member, Speed speed, Cause cause) {
  const InFlight::Ticket ticket(runtime_.operations());
  Steering& steering = member.steering();
  steering.begin(Steering::Step::changing_serving_speed);
  if (redundancy_.is_redundant() && !redundancy_.has_parity()) {
    steering.set_lagging(true);
    table_.set_lagging(member.id(), true);
    if (!committer_.would_wake_a_disk()) {
      const Error error = co_await committer_.commit();
      steering.set_defers_writes(!failed(error));
    }
  }
  if (member.in_service() && !member.spindle().changing()) co_await member.spindle().change(speed, cause);
  steering.set_defers_writes(false);
  co_await flusher_.deferred_writes().wait_for_earlier();
  steering.end_step();
  if (steering.lagging() && table_.unsynced_count() == 0) co_await stop_lagging(member);
}

Task<> Governor::stop_lagging(Member& member) {
  if (committer_.would_wake_a_disk()) co_return;
  const InFlight::Ticket ticket(runtime_.operations());
  member.steering().begin(Steering::Step::changing_serving_speed);
  table_.set_lagging(member.id(), false);
  const Error error = co_await committer_.commit(Urgency::background);
  member.steering().set_lagging(failed(error));
  member.steering().end_step();
}

}  // namespace lull
