#include "policies/power/pool_controller.h"

#include <algorithm>
#include <map>
#include <tuple>
#include <utility>

#include "policies/layout/pool.h"

namespace lull {
namespace {

// Moves cannot be called back, so they are ordered a batch at a time.
constexpr size_t kBatchMoves = 2048;
// A plan reads the whole table.
constexpr Duration kBetweenPlans = std::chrono::seconds(5);
constexpr Duration kRetryIncomplete = std::chrono::minutes(10);
constexpr Duration kLingerAfterWake = std::chrono::seconds(10);
// Below the level at which storage wakes all of a host's sleepers at once.
constexpr double kLogShareToReplay = 0.5;

const pool::Rules& rules_of(const LayoutPolicy& layout) {
  return dynamic_cast<const PoolLayout&>(layout).rules();
}

std::optional<double> given(const Params& params, std::string_view name) {
  return params.has(name) ? std::optional(params.number(name)) : std::nullopt;
}

std::optional<Speed> deepest_sleep(const DiskView& disk) {
  for (const Speed speed : {Speed::standby, Speed::parked}) {
    if (disk.can_reach[static_cast<size_t>(speed)]) return speed;
  }
  return std::nullopt;
}

size_t count_hosts(const pool::Inventory& disks) {
  return std::ranges::count_if(disks.usable(), [&](DiskId disk) { return disks.is_host(disk); });
}

// Line 11. Each sleeper comes from the group with the most disks left awake. In a group, the first to go
// are those that sleep already, then those with the least to move.
std::vector<DiskId> choose_sleepers(const VolumeView& view, const pool::Inventory& disks, size_t awake) {
  const auto reluctance = [&](DiskId disk) {
    return std::tuple(!disks[disk].asleep, !disks[disk].resting, disks[disk].used);
  };
  std::vector<DiskId> guests;
  std::map<uint16_t, int> left_awake;
  for (const DiskId disk : disks.usable()) {
    ++left_awake[disks[disk].group];
    if (!disks.is_host(disk) && deepest_sleep(view.disk(disk))) guests.push_back(disk);
  }
  std::ranges::stable_sort(guests, {}, reluctance);
  std::vector<int> awake_at_its_turn(view.disk_count());
  for (const DiskId disk : guests) awake_at_its_turn[disk] = left_awake[disks[disk].group]--;
  std::ranges::stable_sort(guests, std::greater(), [&](DiskId disk) { return awake_at_its_turn[disk]; });
  guests.resize(std::min(guests.size(), disks.usable().size() - std::min(awake, disks.usable().size())));
  return guests;
}

}  // namespace

std::vector<ParamSpec> pool_controller_params() {
  return {
      {"awake",
       ParamSpec::Type::count,
       std::nullopt,
       1,
       kMaxDisks,
       {},
       "In a pool, the most data disks that spin, whatever the load; the hosts always do"},
      {"busy_share",
       ParamSpec::Type::number,
       0.6,
       0.05,
       0.95,
       {},
       "In a pool, more disks wake when the awake ones are busy for more than this share of the time"},
  };
}

std::string advise_on_pool_controller(const PolicyChoice& choice, const VolumeOutline& volume) {
  return choice.params.has("awake") && volume.layout != "pool" ? "power.awake applies only to layout `pool`"
                                                               : "";
}

bool PoolController::controls(const LayoutPolicy& layout) {
  return dynamic_cast<const PoolLayout*>(&layout) != nullptr;
}

PoolController::PoolController(const Params& params)
    : demand_(params.number("busy_share"), given(params, "idle_seconds")) {
  if (params.has("awake")) cap_ = params.count("awake");
}

void PoolController::preview(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) {
  const pool::Inventory disks(view, rules_of(layout));
  const size_t awake = cap_.value_or(demand_.disks_needed_on_average(view));
  pool::SleepPlan plan = pool::plan_sleep(view, disks.rules(), choose_sleepers(view, disks, awake));
  orders.moves = std::move(plan.moves);
  for (const DiskId disk : disks.usable()) orders.disks[disk].speed = Speed::high;
  for (const DiskId disk : plan.sleepers) orders.disks[disk].speed = *deepest_sleep(view.disk(disk));
}

void PoolController::decide(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) {
  const pool::Inventory disks(view, rules_of(layout));
  disks_.resize(view.disk_count());
  Premise premise{.awake = std::min({demand_.disks_needed(view, count_hosts(disks)), cap_.value_or(kMaxDisks),
                                     disks.usable().size()}),
                  .extents = view.extent_count(),
                  .usable = {disks.usable().begin(), disks.usable().end()}};
  if (premise != premise_ || plan_is_stale(view, disks)) {
    premise_ = std::move(premise);
    make_plan(view, layout, disks);
  }
  while (!moves_.empty() && view.moves_pending() + orders.moves.size() < kBatchMoves) {
    orders.moves.push_back(moves_.front());
    moves_.pop_front();
  }
  relieve_logs(view);
  for (DiskId disk; disk < disks_.size(); ++disk) {
    if (view.disk(disk).role == Role::data) orders.disks[disk] = advance(view, disk);
  }
}

bool PoolController::plan_is_stale(const VolumeView& view, const pool::Inventory& disks) const {
  const Duration age = view.now() - planned_at_;
  if (!moves_.empty() || view.moves_pending() > 0 || age < kBetweenPlans) return false;
  // A sleeper gets new copies only when the awake disks have no room for them.
  const auto has_new_copies = [&](DiskId disk) {
    return disks_[disk].stage != Stage::serving && disks[disk].used != disks_[disk].used;
  };
  return !settled_ || (!complete_ && age >= kRetryIncomplete) ||
         std::ranges::any_of(disks.usable(), has_new_copies);
}

void PoolController::make_plan(const VolumeView& view, const LayoutPolicy& layout,
                               const pool::Inventory& disks) {
  const std::vector<DiskId> wanted = choose_sleepers(view, disks, premise_.awake);
  const pool::SleepPlan plan = pool::plan_sleep(view, disks.rules(), wanted);
  planned_at_ = view.now();
  complete_ = plan.sleepers.size() == wanted.size();
  // Moves that are under way would make the plan wrong. It is made again when they are done.
  moves_.clear();
  if (view.moves_pending() == 0) moves_.assign(plan.moves.begin(), plan.moves.end());
  settled_ = plan.moves.empty() && view.moves_pending() == 0;

  const std::vector<Disk> before = std::exchange(disks_, std::vector<Disk>(disks_.size()));
  for (const DiskId id : disks.usable()) {
    if (!disks.is_host(id)) disks_[id].host = layout.offload_host(view, id);
  }
  for (const DiskId id : plan.sleepers) {
    Disk& disk = disks_[id];
    disk.stage = std::max(before[id].stage, Stage::migrating);
    disk.replayed_at = before[id].replayed_at;
    disk.used = disks[id].used;
  }
}

// A log frees space from its oldest record on, so its sleepers take turns. One at a time is awake for it.
void PoolController::relieve_logs(const VolumeView& view) {
  std::optional<DiskId> next;
  for (DiskId id; id < disks_.size(); ++id) {
    const Disk& disk = disks_[id];
    if (disk.stage != Stage::serving && disk.stage != Stage::asleep) return;
    if (disk.stage != Stage::asleep || !disk.host || view.disk(id).awaiting_bytes == 0) continue;
    const DiskView& host = view.disk(*disk.host);
    const bool filling_up = static_cast<double>(host.log_used_bytes) >
                            kLogShareToReplay * static_cast<double>(host.log_size_bytes);
    if (filling_up && (!next || disk.replayed_at < disks_[*next].replayed_at)) next = id;
  }
  if (!next) return;
  disks_[*next].stage = Stage::replaying;
  disks_[*next].linger = Duration::zero();
}

DiskOrder PoolController::advance(const VolumeView& view, DiskId id) {
  Disk& disk = disks_[id];
  const DiskView& state = view.disk(id);
  const bool spins = serves_io(state.speed);
  switch (disk.stage) {
    case Stage::serving: return {.speed = Speed::high};
    case Stage::migrating:
      if (!spins) {
        disk.stage = Stage::asleep;
      } else if (settled_ && (!disk.host || view.can_host(*disk.host, id))) {
        disk.stage = Stage::stopping;
      }
      break;
    case Stage::stopping:
      if (!spins) {
        disk.stage = Stage::asleep;
      } else if (!settled_) {
        disk.stage = Stage::migrating;
      }
      break;
    case Stage::asleep:
      if (spins) {
        disk.stage = Stage::replaying;
        disk.linger = kLingerAfterWake;
      }
      break;
    case Stage::replaying:
      disk.replayed_at = view.now();
      if (state.awake() && state.awaiting_bytes == 0) disk.stage = Stage::migrating;
      break;
  }

  DiskOrder order{.speed = disk.stage == Stage::replaying ? Speed::high : state.speed, .resting = true};
  if (is_avoided(id)) order.mode = Mode::regular;
  if (disk.stage == Stage::asleep ||
      (disk.stage == Stage::stopping && view.now() - state.last_io >= disk.linger)) {
    order.speed = deepest_sleep(state).value_or(Speed::high);
  }
  return order;
}

bool PoolController::is_avoided(DiskId disk) const {
  return disk < disks_.size() &&
         (disks_[disk].stage == Stage::stopping || disks_[disk].stage == Stage::asleep);
}

std::optional<DiskId> PoolController::log_for(const VolumeView& view, DiskId home) {
  // A disk that is still spinning up is covered for too.
  if (home >= disks_.size() || (!is_avoided(home) && view.disk(home).awake())) return std::nullopt;
  return disks_[home].host;
}

std::optional<DiskId> PoolController::read_from(const VolumeView& view, std::span<const DiskId> disks) {
  if (std::ranges::none_of(disks, [&](DiskId disk) { return is_avoided(disk); })) return std::nullopt;
  return std::ranges::min(disks, {},
                          [&](DiskId disk) { return std::pair(is_avoided(disk), view.disk(disk).queued); });
}

}  // namespace lull
