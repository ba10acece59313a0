#include "storage/volume/supervisor.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/volume/start.h"
#include "storage/volume/upkeep.h"

namespace lull {
namespace {

// Long enough for a disk to come back from a reset, so that a client which was idle meanwhile sees no error.
constexpr Duration kGrace = std::chrono::seconds(10);

[[noreturn]] void refuse_for_now(const std::string& obstacle) {
  refuse_as(Refusal::Kind::unavailable, "the volume has failed, and cannot go on yet: {}", obstacle);
}

// The failed engine may have dropped a disk in a commit that reached another but never counted. If the next
// goes on with the first and without the second, that table would later pass for a rival history. Labels that
// know of the drop overrule it.
void overrule_unrecorded_drops(const Table& failed, Engine& next) {
  for (DiskId disk; disk < std::min(failed.disk_count(), next.table.disk_count()); ++disk) {
    Member& member = next.members[disk];
    Label label = member.label();
    if (!member.in_service() || label.drops >= failed.disk(disk).drops) continue;
    label.drops = failed.disk(disk).drops;
    next.table.admit_disk(disk, label);
    member.adopt_label(label);
  }
}

}  // namespace

Supervisor::Supervisor(std::unique_ptr<Engine> engine)
    : engine_(std::move(engine)), loop_(engine_->runtime.loop()), line_(loop_, 1), changed_(loop_) {}

bool Supervisor::is_needed(const Member& member) const {
  return !member.in_service() && engine_->table.is_in(member.id());
}

bool Supervisor::awaits_a_disk() const {
  return engine_->runtime.failed() && !engine_->settings.salvage &&
         std::ranges::any_of(engine_->members, [&](const auto& member) { return is_needed(*member); });
}

bool Supervisor::has_just_failed() const {
  return awaits_a_disk() && loop_.now() < engine_->runtime.failed_at() + kGrace;
}

Task<> Supervisor::wait_to_admit() {
  ++waiting_;
  co_await line_.acquire(1);
  while (is_closed_to_requests()) {
    const Time deadline = reopening_ ? kNever : engine_->runtime.failed_at() + kGrace;
    co_await changed_.wait_until(deadline);
  }
  line_.release(1);
  if (--waiting_ == 0) changed_.notify();
}

Task<> Supervisor::reopen(DiskId disk, FoundDisk found) {
  if (reopening_ || closing_)
    refuse_as(Refusal::Kind::unavailable, "the volume is being reopened or stopped; try again in a moment");
  returned_[disk] = std::move(found);
  // After a reset the others are about to be offered too, and the volume should not go on without them.
  std::string awaited;
  for (const auto& member : engine_->members) {
    if (is_needed(*member) && !returned_.contains(member->id()))
      awaited = fmt::format("disk {} is still away ({}). Check the drive and its cable", member->name(),
                            member->problem());
  }
  if (!awaited.empty() && has_just_failed()) refuse_for_now(awaited);
  reopening_ = true;
  std::string obstacle;
  try {
    co_await replace_engine();
  } catch (const Refusal& refusal) {
    obstacle = awaited.empty() ? refusal.what() : awaited;
  }
  reopening_ = false;
  changed_.notify();
  if (!obstacle.empty()) refuse_for_now(obstacle);
}

Task<> Supervisor::replace_engine() {
  Engine& old = *engine_;
  co_await quiesce();
  Environment environment = old.runtime.environment();
  environment.seed = old.random.next();
  environment.find_disk = nullptr;
  // What the operator allowed for one start does not hold for this one.
  VolumeSettings settings = old.settings;
  settings.accept_loss = false;
  settings.keep_disk.clear();
  settings.dispatch = old.policies.dispatch_choice();
  settings.power = old.policies.power_choice();
  Task<Recovered> recovery = recover(environment, settings, disks_to_reopen(), true, old.runtime.history());
  Recovered recovered = co_await recovery;
  Engine& next = *recovered.engine;
  least_version_ = std::max(least_version_, old.committer.durable_version());
  if (recovered.table_version < least_version_ || next.volume_uuid != old.volume_uuid)
    refuse_conflict("the disks that work are out of date. {}", old.runtime.failure());

  Events& events = old.runtime.events();
  const bool at_risk = has_writes_at_risk();
  lost_writes_.end_failure(at_risk);
  if (at_risk) {
    events.add(Event::Level::error, "writes-lost", "",
               "writes that had not been flushed may have been lost, as in a power cut. Clients are told by "
               "an error for a flush. Unmount the volume and check its file system");
  }
  events.add(Event::Level::info, "reopening", "", "the disks that the volume needs are back");
  co_await stop(old);
  overrule_unrecorded_drops(old.table, next);
  const Error error = co_await record_start(recovered);
  if (failed(error) && !next.runtime.failed()) {
    next.membership.fail_volume(
        fmt::format("the table could not be written: {}. Make room, and restart lull", describe(error)));
  }
  hand_over_to(next);
  engine_ = std::move(recovered.engine);
  returned_.clear();
  start_upkeep(next);
  if (next.runtime.failed()) refuse_conflict("{}", next.runtime.failure());
  events.add(Event::Level::warning, "volume-recovered", "", "the volume has recovered, and is served again");
}

// Afterwards the failed engine does no I/O, and its working disks are flushed and awake, as a start expects.
Task<> Supervisor::quiesce() {
  Engine& engine = *engine_;
  co_await engine.requests.wait_for_all();
  co_await engine.commands.wait_for_all();
  co_await engine.runtime.operations().wait_for_all();
  const Cause cause{.what = "redundancy"};
  std::vector<Task<>> wakes;
  for (const auto& member : engine.members) wakes.push_back(member->wake(cause));
  for (Task<>& wake : wakes) co_await wake;
  std::vector<Task<Error>> flushes;
  for (const auto& member : engine.members) flushes.push_back(member->flush());
  co_await all(std::move(flushes));
  co_await engine.runtime.operations().wait_for_all();
}

// The disks that still work, and those that have been offered again. One with an operation that has not ended
// is left out, since that could land on newer data.
std::vector<FoundDisk> Supervisor::disks_to_reopen() const {
  std::vector<FoundDisk> disks;
  for (const auto& member : engine_->members) {
    const DiskId disk = member->id();
    if (engine_->table.is_removed(disk) && !member->in_service()) continue;
    FoundDisk found{.settings = member->settings(), .problem = member->problem()};
    if (member->in_service()) found = member->as_found();
    if (returned_.contains(disk) && !member->is_hung()) found = returned_.at(disk);
    const DiskEntry& entry = engine_->table.disk(disk);
    found.in_config = !entry.joined_online && found.settings.path == member->settings().path;
    disks.push_back(std::move(found));
  }
  return disks;
}

bool Supervisor::has_writes_at_risk() const {
  const Engine& engine = *engine_;
  return std::ranges::any_of(engine.members, [&](const auto& member) {
    const bool may_count = engine.table.is_in(member->id()) || !engine.membership.is_recorded();
    return member->steering().lagging() ||
           (may_count && !member->in_service() && member->has_unflushed_client_writes());
  });
}

void Supervisor::hand_over_to(Engine& next) const {
  next.stats = engine_->stats;
  for (DiskId disk; disk < std::min(next.members.size(), engine_->members.size()); ++disk) {
    const Member& old = engine_->members[disk];
    Member& member = next.members[disk];
    member.inherit_counters(old);
    member.steering().pin_mode(old.steering().pinned_mode());
    member.steering().pin_speed(old.steering().pinned_speed());
  }
}

Task<Error> Supervisor::close() {
  closing_ = true;
  changed_.notify();
  while (reopening_ || waiting_ > 0) co_await changed_.wait();
  co_return co_await stop(*engine_);
}

}  // namespace lull
