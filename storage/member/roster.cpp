#include "storage/member/roster.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/start/arrival.h"
#include "storage/start/plan.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr Cause kCause{.what = "admin"};
constexpr uint64_t kSetAsideBytes = 4 * kMiB;  // of each table part

void require_working(const Engine& engine, const Member& member, Error error) {
  if (engine.failed() || engine.stopping)
    refuse_as(Refusal::Kind::unavailable, "the volume has failed or is stopping");
  if (member.in_service() && !failed(error)) return;
  refuse_as(Refusal::Kind::unavailable, "disk {} could not be written: {}", member.settings.name,
            member.in_service() ? describe(error) : member.problem);
}

// The old member lives on until nothing can refer to it.
Task<> swap_member(Engine& engine, DiskId disk, std::unique_ptr<Member> member) {
  const Member& old = engine.member(disk);
  member->id = disk;
  member->errors = old.errors;
  member->spindle.meter.add(old.spindle.meter.read(engine.loop.now(), old.load().busy));
  engine.router.equip(*member);
  std::swap(engine.members[disk], member);
  engine.view.list_disks();
  co_await engine.operations.wait_for_earlier();
}

std::string unused_name(const Engine& engine, const std::string& name) {
  for (int count = 1;; ++count) {
    std::string candidate =
        fmt::format("{}-old{}", name.substr(0, kMaxNameBytes - 8), count > 1 ? std::to_string(count) : "");
    if (engine.find(candidate) == nullptr) return candidate;
  }
}

void give_place(const Engine& engine, DiskEntry& entry, std::optional<DiskId> forerunner,
                uint64_t wanted_slots) {
  const Table& table = engine.table;
  std::vector<DiskRoom> rooms = rooms_of(engine, std::nullopt);
  if (!forerunner) {
    rooms.push_back({.slots = entry.areas.slots});
    engine.layout->assign_groups(rooms, rooms.size() - 1);
    entry.group = rooms.back().group;
    for (DiskId disk; disk < table.disk_count(); ++disk)
      entry.position = std::max(entry.position, table.disk(disk).position + 1);
    return;
  }
  entry.position = table.disk(*forerunner).position;
  entry.group = table.disk(*forerunner).group;
  const std::span<const DiskId> disks = engine.view.data_disks();
  rooms.at(static_cast<size_t>(std::ranges::find(disks, *forerunner) - disks.begin())).slots =
      entry.areas.slots;
  if (entry.areas.slots < wanted_slots || engine.layout->capacity(rooms) < table.extent_count()) {
    refuse_conflict("disk {} is too small: it has {}; use one as large as the disk it replaces", entry.name,
                    format_bytes(entry.areas.size_bytes));
  }
}

DiskEntry plan_newcomer(const Engine& engine, const FoundDisk& found, std::optional<DiskId> forerunner) {
  const Table& table = engine.table;
  const TableHeader& header = table.header();
  const std::string& name = found.settings.name;
  const bool holds_data = found.settings.role == Role::data;
  if (const Member* other = engine.find(name); other != nullptr && other->id != forerunner)
    refuse_conflict("there is a disk named {} already", name);
  if (holds_data && !forerunner && !header.elastic)
    refuse_conflict("layout {} has a fixed number of data disks; only a pool takes more", header.layout);
  if (!table_has_room(header, table.disk_count() + 1, table.extent_count()))
    refuse_conflict("the volume's table has no room for another disk");
  if (found.settings.path.size() > kMaxPathBytes)
    refuse_conflict("a disk's path may have at most {} bytes", kMaxPathBytes);

  uint64_t wanted_slots = 0;
  if (forerunner && holds_data && !header.elastic) {
    wanted_slots = std::min<uint64_t>(table.disk(*forerunner).areas.slots,
                                      table.extent_count() / std::max<uint64_t>(header.stripe_sets, 1));
  }
  const double log_share = engine.layout->shape(engine.view.data_disks().size()).log_share;
  DiskEntry entry =
      plan_disk(found, header, log_share,
                forerunner && header.elastic ? table.disk(*forerunner).areas.slots : wanted_slots);
  entry.joined_online = true;
  if (holds_data) give_place(engine, entry, forerunner, wanted_slots);
  return entry;
}

// Disks of the config must hear of a newcomer, or their tables would pass for a whole volume without it.
Task<> rouse_listed_disks(Engine& engine, std::deque<Member::Use>& uses) {
  std::vector<Member*> listed;
  for (const auto& member : engine.members) {
    const DiskEntry& entry = engine.table.disk(member->id);
    if (member->in_service() && entry.standing == Standing::in && engine.membership.may_be_listed(member->id))
      listed.push_back(member.get());
  }
  std::ranges::stable_partition(listed, [](const Member* member) { return member->view.awake(); });
  listed.resize(std::min(listed.size(), engine.table.copies()));
  for (Member* member : listed) {
    uses.emplace_back(*member);
    member->spindle.wake(kCause).detach();
  }
  for (Member* member : listed) {
    while (member->about_to_sleep) co_await engine.loop.sleep(std::chrono::milliseconds(10));
    co_await member->spindle.wake(kCause);
  }
}

bool has_other_listed_disk(const Engine& engine) {
  return std::ranges::any_of(engine.members, [&](const auto& member) {
    const DiskEntry& entry = engine.table.disk(member->id);
    return member->in_service() && entry.standing == Standing::in && !entry.joined_online;
  });
}

bool may_be_dismissed(const Engine& engine, DiskId disk) {
  const DiskEntry& entry = engine.table.disk(disk);
  if (!entry.leaving || entry.standing == Standing::removed || engine.failed()) return false;
  return engine.table.copies_on(disk) == 0 && !engine.hosting.involves(disk) &&
         std::ranges::any_of(engine.view.data_disks(),
                             [&](DiskId other) { return engine.member(other).in_service(); });
}

}  // namespace

Label first_label(uint64_t volume_uuid, const DiskEntry& entry) {
  return {.volume_uuid = volume_uuid, .disk_uuid = entry.uuid, .name = entry.name, .areas = entry.areas};
}

Task<Error> prepare_disk(Member& member) {
  const DiskAreas& areas = member.label.areas;
  std::vector<Task<Error>> writes;
  const auto zero = [&](DiskOffset offset, uint64_t length) {
    writes.push_back(
        member.perform({.kind = DiskOp::Kind::zero, .offset = offset, .length = length}, kCause));
  };
  zero({}, areas.table.bytes);
  zero({areas.size_bytes - areas.table.bytes}, areas.table.bytes);  // some formats sign the end
  for (unsigned part = 0; part < 4 && member.traits().zeroes_fast; ++part) {
    zero(areas.table_part(part % 2, part / 2), std::min(areas.table_bytes, kSetAsideBytes));
  }
  return all(std::move(writes));
}

std::vector<DiskRoom> rooms_of(const Engine& engine, std::optional<DiskId> without) {
  std::vector<DiskRoom> rooms;
  for (const DiskId disk : engine.view.data_disks()) {
    if (disk != without)
      rooms.push_back({engine.table.disk(disk).areas.slots, engine.table.disk(disk).group});
  }
  return rooms;
}

Task<> readmit(Engine& engine, DiskId disk, Arrival& arrival) {
  Table& table = engine.table;
  Member& member = *arrival.member;
  if (engine.member(disk).is_hung())
    refuse_conflict("disk {} still has an operation that never ended, and might carry it out later",
                    arrival.name());
  co_await read_table(arrival);
  const auto is_deposed = [&](const auto& other) {
    return other->in_service() && arrival.deposes(other->label);
  };
  const bool has_served = arrival.has_table() && arrival.has_outrun({table.disk(disk)});
  if (has_served || std::ranges::any_of(engine.members, is_deposed)) {
    refuse_conflict(
        "disk {} has run without the others, and may have writes that they lack. Stop the "
        "server, and choose with `lull serve --keep DISK`",
        arrival.name());
  }
  // Whoever began a write while the disk was in service has marked it stale by then.
  co_await engine.operations.wait_for_earlier();
  if (member.may_be_overwritten() || !is_as_left(member.label, table.disk(disk))) {
    engine.membership.make_stale([&](CopyKey key) { return table.copy(key).disk == disk; });
  }
  Error error = co_await engine.committer.commit();
  require_working(engine, member, error);

  // With its stamp ahead, the disk is not trusted if the commit below is lost.
  member.label.forget_table();
  member.label.areas = table.disk(disk).areas;
  member.label.drops = table.disk(disk).drops;
  member.label.stamp_after(table.disk(disk).stamp, engine.random.next());
  error = co_await member.write_label(kCause);
  require_working(engine, member, error);
  if (table.disk(disk).standing == Standing::removed)
    refuse_conflict("disk {} has been removed", arrival.name());

  DiskEntry& entry = table.edit_disk(disk);
  entry.standing = Standing::in;
  entry.stamp = member.label.stamp;
  entry.joined_online |= entry.path != member.settings.path;
  member.settings.name = entry.name;
  note_settings(entry, member.settings);
  engine.logs.log(disk).restart_empty();
  engine.events.add(Event::Level::info, "disk-returned", entry.name,
                    fmt::format("it is back, and {} extents will be copied to it", table.stale_on(disk)));
  Task<> swapped = swap_member(engine, disk, std::move(arrival.member));
  engine.membership.record_change();
  co_await swapped;
  co_await engine.membership.wait_until_recorded();
}

Task<DiskId> enrol(Engine& engine, FoundDisk found, std::optional<DiskId> forerunner) {
  Table& table = engine.table;
  DiskEntry entry = plan_newcomer(engine, found, forerunner);
  entry.uuid = engine.random.next();
  auto member = std::make_unique<Member>(*engine.site, std::move(found));
  member->id = DiskId(table.disk_count());
  member->label = first_label(engine.volume_uuid, entry);
  Error error = co_await prepare_disk(*member);
  if (!failed(error)) error = co_await member->write_label(kCause);
  const InFlight::Ticket ticket(engine.operations);
  std::deque<Member::Use> uses;
  co_await rouse_listed_disks(engine, uses);
  require_working(engine, *member, error);
  if (forerunner && table.disk(*forerunner).leaving)
    refuse_conflict("disk {} is leaving already", table.disk(*forerunner).name);

  if (forerunner) {
    Member& old = engine.member(*forerunner);
    if (old.settings.name == entry.name) old.settings.name = unused_name(engine, entry.name);
    table.edit_disk(old.id).name = old.label.name = old.settings.name;
    table.edit_disk(old.id).leaving = true;
  }
  engine.events.add(Event::Level::info, "disk-joined", entry.name,
                    fmt::format("{} has joined the volume; put it in the config too", entry.path));
  const DiskId disk = table.add_disk(std::move(entry));
  engine.router.equip(*member);
  engine.members.push_back(std::move(member));
  engine.logs.add_log();
  engine.logs.log(disk).restart_empty();
  engine.view.list_disks();
  engine.membership.record_change();
  co_await engine.membership.wait_until_recorded();
  co_return disk;
}

void begin_removal(Engine& engine, DiskId disk) {
  const Table& table = engine.table;
  const DiskEntry& entry = table.disk(disk);
  if (entry.role == Role::data && !entry.leaving) {
    if (!table.header().elastic)
      refuse_conflict("layout {} has a fixed number of data disks; replace {} instead", table.header().layout,
                      entry.name);
    const std::vector<DiskRoom> rooms = rooms_of(engine, disk);
    if (rooms.size() >= table.copies()) engine.layout->shape(rooms.size());
    if (rooms.size() < table.copies() || engine.layout->capacity(rooms) < table.extent_count()) {
      refuse_conflict("the other disks cannot hold the volume without {}; add one first", entry.name);
    }
  }
  engine.table.edit_disk(disk).leaving = true;
  engine.view.list_disks();
  engine.membership.record_change();
}

Task<bool> dismiss_emptied_disks(Engine& engine) {
  bool any = false;
  for (DiskId disk; disk < engine.members.size(); ++disk) {
    if (!may_be_dismissed(engine, disk)) continue;
    any = true;
    engine.table.edit_disk(disk).standing = Standing::removed;
    ++engine.table.edit_disk(disk).drops;
    const Error error = co_await engine.committer.commit(Urgency::background);
    if (failed(error)) break;
    Member& member = engine.member(disk);
    // The last disk of the config keeps its label and its table, which show the way to the others.
    member.label.holder = false;
    const bool shows_the_way = !engine.table.disk(disk).joined_online && !has_other_listed_disk(engine);
    if (member.in_service() && shows_the_way) co_await member.write_label(kCause);
    if (member.in_service() && !shows_the_way) co_await member.erase_labels();
    member.take_out_of_service("it has been removed");
    engine.events.add(Event::Level::info, "disk-removed", member.settings.name,
                      fmt::format("{} has left the volume; take it out of the config", member.settings.path));
    FoundDisk nothing{.settings = member.settings, .problem = member.problem};
    co_await swap_member(engine, disk, std::make_unique<Member>(*engine.site, std::move(nothing)));
  }
  co_return any;
}

}  // namespace lull
