#include "storage/power/governor.h"

#include <algorithm>

#include "storage/policy/registry.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

// A disk pinned asleep, and woken for data that only it holds, goes back after this long without I/O.
constexpr Duration kPinnedIdle = std::chrono::seconds(10);
constexpr Duration kShortestPeriod = std::chrono::milliseconds(10);

}  // namespace

Governor::Governor(Engine& engine, const PolicyChoice& choice) : engine_(engine), poked_(engine.loop) {
  set_policy(choice);
}

void Governor::set_policy(const PolicyChoice& choice) {
  const PowerEntry& entry = engine_.environment.registry->power(choice.name);
  Params params = complete_params("power", entry.params, choice.params);
  policy_ = entry.make(params);
  choice_ = {.name = entry.name, .params = std::move(params)};
  for (const auto& member : engine_.members) {
    member->ordered_mode.reset();
    member->view.resting = false;
  }
  next_decision_ = engine_.loop.now();
  poke();
}

Task<> Governor::run() {
  while (!engine_.stopping) {
    if (engine_.loop.now() >= next_decision_) decide();
    co_await poked_.wait_until(next_decision_);
  }
}

PowerOrders Governor::standing_orders() const {
  PowerOrders orders;
  orders.disks.reserve(engine_.members.size());
  for (const auto& member : engine_.members)
    orders.disks.push_back({member->view.speed, member->ordered_mode, member->view.resting});
  return orders;
}

void Governor::decide() {
  for (const auto& member : engine_.members) {
    if (member->in_service()) member->spindle.review();
  }
  PowerOrders orders = standing_orders();
  policy_->decide(engine_.view, *engine_.layout, orders);
  next_decision_ = engine_.loop.now() + std::max(orders.next_decision, kShortestPeriod);
  if (engine_.failed()) return;

  engine_.mender.request(orders.moves);
  for (DiskId disk; disk < std::min(orders.disks.size(), engine_.members.size()); ++disk) {
    Member& member = engine_.member(disk);
    if (std::exchange(member.ordered_mode, orders.disks[disk].mode) != member.ordered_mode)
      engine_.replayer.poke();
    member.view.resting = orders.disks[disk].resting;
    pursue(member, member.pinned_speed.value_or(orders.disks[disk].speed), false);
  }
}

void Governor::pin_speed(Member& member, std::optional<Speed> speed) {
  member.pinned_speed = speed;
  if (speed) pursue(member, *speed, true);
}

void Governor::pursue(Member& member, Speed speed, bool just_pinned) {
  const DiskView& view = member.view;
  if (!member.in_service() || view.changing || member.about_to_sleep || member.shifting) return;
  // After a crash, a disk lags until the copies that it may be behind on have been made the same.
  if (member.lagging && engine_.table.unsynced_count() == 0) return stop_lagging(member).detach();
  if (speed == view.speed || !view.can_reach[static_cast<size_t>(speed)]) return;

  const Cause cause{.what = member.pinned_speed ? "admin" : "policy"};
  if (serves_io(speed)) {
    if (!serves_io(view.speed)) return member.spindle.change(speed, cause).detach();
    if (!shares_with_a_lagging_disk(member.id)) shift(member, speed, cause).detach();
    return;
  }
  if (view.queued > 0) return;
  if (member.pinned_speed) {
    const bool woken_lately = member.pin_reached && engine_.loop.now() - view.last_io < kPinnedIdle;
    if (just_pinned) member.pin_reached = false;
    if (woken_lately && !just_pinned) return;
  }
  const bool admin_insists = member.pinned_speed && !member.pin_reached;
  if (admin_insists || member.spindle.within_wear_budget(speed))
    return put_to_sleep(member, speed, cause).detach();
  if (speed == Speed::standby && !member.pinned_speed) pursue(member, Speed::parked, false);
}

bool Governor::shares_with_a_lagging_disk(DiskId disk) const {
  return std::ranges::any_of(engine_.members, [&](const auto& other) {
    return other->id != disk && other->in_service() && other->lagging &&
           engine_.placer.share_extents(disk, other->id);
  });
}

// Leaves nothing undone that would need the disk later: no write intent, no table that passes for the
// newest, no unflushed write.
Task<> Governor::put_to_sleep(Member& member, Speed speed, Cause cause) {
  const InFlight::Ticket ticket(engine_.operations);
  member.about_to_sleep = true;
  if (member.view.awake()) {
    co_await engine_.intents.sweep(Duration::zero());
    if (engine_.committer.is_holder(member.id)) {
      if (engine_.table.changes() > 0 && !engine_.committer.would_wake_a_disk()) {
        co_await engine_.committer.commit(Urgency::background);
      }
      co_await engine_.committer.resign(member.id);
    }
  }
  member.about_to_sleep = false;
  const bool still_idle = member.view.queued == 0 && !member.view.changing && member.in_service();
  if (!still_idle || engine_.committer.is_holder(member.id) || engine_.stopping) co_return;
  member.pin_reached = member.pinned_speed.has_value();
  co_await member.spindle.change(speed, cause);
}

// Between two serving speeds. Plain writes are answered from the other copies meanwhile, so the table
// first records that after a crash those are the ones to believe.
Task<> Governor::shift(Member& member, Speed speed, Cause cause) {
  const InFlight::Ticket ticket(engine_.operations);
  member.shifting = true;
  if (engine_.table.copies() > 1) {
    member.lagging = true;
    engine_.table.edit_disk(member.id).lagging = true;
    if (!engine_.committer.would_wake_a_disk()) {
      const Error error = co_await engine_.committer.commit();
      member.defers_writes = !failed(error);
    }
  }
  if (member.in_service() && !member.view.changing) co_await member.spindle.change(speed, cause);
  member.defers_writes = false;
  co_await engine_.writer.deferred().wait_for_earlier();
  member.shifting = false;
  if (member.lagging && engine_.table.unsynced_count() == 0) co_await stop_lagging(member);
}

Task<> Governor::stop_lagging(Member& member) {
  if (engine_.committer.would_wake_a_disk()) co_return;
  const InFlight::Ticket ticket(engine_.operations);
  member.shifting = true;
  engine_.table.edit_disk(member.id).lagging = false;
  const Error error = co_await engine_.committer.commit(Urgency::background);
  member.lagging = failed(error);
  member.shifting = false;
}

PowerPlan Governor::plan(const PolicyChoice& choice) const {
  const PowerEntry& entry = engine_.environment.registry->power(choice.name);
  const std::unique_ptr<PowerPolicy> policy =
      entry.make(complete_params("power", entry.params, choice.params));
  PowerOrders orders = standing_orders();
  policy->preview(engine_.view, *engine_.layout, orders);

  PowerPlan plan;
  std::vector<double> busy_seconds(engine_.members.size());
  const uint64_t extent_bytes = engine_.table.header().extent_bytes;
  for (const Move& move : orders.moves) {
    ++plan.moves;
    plan.move_bytes += extent_bytes;
    for (const DiskId disk : {move.from, move.to}) {
      const DiskModel& model = engine_.member(disk).settings.model;
      const uint64_t size = engine_.table.disk(disk).areas.size_bytes;
      const double seconds =
          to_seconds(access_time(model, Speed::high, size, {}, {size / 3}, extent_bytes).total());
      busy_seconds[disk] += seconds;
      plan.joules += seconds * (model.at(Speed::high).active_watts - model.at(Speed::high).idle_watts);
    }
  }
  plan.seconds = *std::ranges::max_element(busy_seconds);
  for (const auto& member : engine_.members) {
    if (!member->in_service()) continue;
    const Speed speed = orders.disks[member->id].speed;
    const DiskModel& model = member->settings.model;
    plan.joules += plan.seconds * model.at(member->view.speed).idle_watts;
    if (serves_io(speed) || !member->view.can_reach[static_cast<size_t>(speed)]) continue;
    plan.sleepers.push_back(member->settings.name);
    plan.watts_saved += model.at(member->view.speed).idle_watts - model.at(speed).idle_watts;
  }
  return plan;
}

}  // namespace lull
