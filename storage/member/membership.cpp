#include "storage/member/membership.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {

// A live record may hide an older one on this disk that is all that is durable, so any record counts.
bool Membership::depends_on(DiskId disk, CopyKey key) const {
  const DiskId home = engine_.table.copy(key).disk;
  if (home == disk && engine_.table.dirty(engine_.table.extent_of(key))) return true;
  return (home == disk || engine_.hosting.hosts(disk, home)) && engine_.logs.index().has_any(key);
}

bool Membership::can_spare(DiskId disk) const {
  return engine_.table.copies() > 1 &&
         survives([&](CopyKey key) { return engine_.table.copy(key).disk == disk || depends_on(disk, key); });
}

void Membership::make_stale(CopyKey key) {
  engine_.logs.index().erase(key);
  engine_.table.set_stale(key);
}

bool Membership::give_up_copy(CopyKey key) {
  if (!engine_.usable(key)) return true;
  const CopyKeys believed = copies_to_believe(engine_, engine_.table.extent_of(key));
  if (std::ranges::count(believed, key) == std::ssize(believed)) return false;
  make_stale(key);
  record_change();
  return true;
}

void Membership::make_stale(const Doomed& doomed) {
  const Table& table = engine_.table;
  for (CopyKey key; key < table.extent_count() * table.copies(); ++key) {
    if (table.placed(table.extent_of(key)) && !table.copy(key).stale && doomed(key)) make_stale(key);
  }
}

bool Membership::survives(const Doomed& doomed) const {
  const Table& table = engine_.table;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    bool has_copy = !table.placed(extent);
    for (size_t i = 0; i < table.copies() && !has_copy; ++i) {
      has_copy = engine_.usable(table.key(extent, i)) && !doomed(table.key(extent, i));
    }
    if (!has_copy) return false;
  }
  std::vector<bool> set_has_disk(std::max<size_t>(table.header().stripe_sets, 1));
  for (const auto& member : engine_.members) {
    const DiskEntry& entry = table.disk(member->id);
    if (entry.role != Role::data || entry.standing == Standing::removed || !member->in_service()) continue;
    set_has_disk[(entry.position / table.copies()) % set_has_disk.size()] = true;
  }
  return std::ranges::count(set_has_disk, false) == 0;
}

bool Membership::may_be_listed(DiskId disk) const {
  if (!engine_.table.disk(disk).joined_online) return true;
  size_t older = 0;
  for (DiskId other; other < disk && older < engine_.table.copies(); ++other)
    older += engine_.member(other).in_service() ? 1 : 0;
  return older < engine_.table.copies();
}

std::optional<DiskId> Membership::successor(DiskId disk) const {
  const Table& table = engine_.table;
  if (!table.disk(disk).leaving || table.disk(disk).role != Role::data) return std::nullopt;
  for (const DiskId other : engine_.view.data_disks()) {
    if (table.disk(other).position == table.disk(disk).position) return other;
  }
  return std::nullopt;
}

void Membership::hand_back_to_forerunners() {
  for (const auto& member : engine_.members) {
    const std::optional<DiskId> disk = successor(member->id);
    if (!disk || engine_.member(*disk).in_service()) continue;
    if (!member->in_service() || engine_.table.disk(member->id).standing != Standing::in) continue;
    engine_.table.edit_disk(member->id).leaving = false;
    engine_.table.edit_disk(*disk).leaving = true;
    engine_.view.list_disks();
    if (Job* job = engine_.jobs.running(Job::Kind::replace, engine_.table.disk(*disk).name)) {
      engine_.jobs.finish(*job,
                          fmt::format("the new disk failed; {} stays in its place", member->settings.name));
    }
  }
}

void Membership::drop(DiskId disk) {
  DiskEntry& entry = engine_.table.edit_disk(disk);
  entry.standing = Standing::out;
  entry.lagging = engine_.member(disk).lagging = false;
  ++entry.drops;
  engine_.hosting.end_all_of(disk);
}

void Membership::on_failure(Member& member) {
  const DiskId disk = member.id;
  const bool belongs = disk < engine_.members.size() && &engine_.member(disk) == &member;
  if (!belongs || engine_.table.disk(disk).standing != Standing::in) return;
  engine_.events.add(Event::Level::error, "disk-failed", member.settings.name, member.problem);
  if (engine_.failed()) return;

  const Doomed doomed = [&](CopyKey key) { return depends_on(disk, key); };
  if (!survives(doomed)) {
    return fail_volume(
        fmt::format("disk {} failed ({}), and it has data that no other disk has. Nothing more is "
                    "written. Mend the disk and restart lull",
                    member.settings.name, member.problem));
  }
  make_stale(doomed);
  drop(disk);
  record_change();
}

void Membership::record_change() {
  hand_back_to_forerunners();
  version_needed_ = engine_.table.next_version();
  engine_.committer.commit().detach();
  engine_.logs.poke();
  engine_.replayer.poke();
  engine_.mender.poke();
}

bool Membership::is_recorded() const { return engine_.committer.is_durable(version_needed_); }

Task<Error> Membership::wait_until_recorded() {
  const Error error = co_await engine_.committer.wait_for(version_needed_);
  co_return engine_.failed() ? Error::io : error;
}

void Membership::fail_volume(const std::string& why) {
  engine_.failure = why;
  engine_.events.add(Event::Level::error, "volume-failed", "", why);
  engine_.jobs.fail_all("the volume has failed");
  engine_.router.update_holds();
  engine_.logs.poke();
  engine_.replayer.poke();
  engine_.mender.poke();
}

}  // namespace lull
