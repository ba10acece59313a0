#include "storage/volume/roster.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/start/plan.h"
#include "storage/start/reshape_plan.h"

namespace lull {
namespace {

constexpr Cause kCause{.what = "admin"};
constexpr uint64_t kSetAsideBytes = 4 * kMiB;  // of each table part

void require_working(const Store& store, const Member& member, Error error) {
  if (!store.runtime.running()) refuse_as(Refusal::Kind::unavailable, "the volume has failed or is stopping");
  if (member.in_service() && !failed(error)) return;
  refuse_as(Refusal::Kind::unavailable, "disk {} could not be written: {}", member.name(),
            member.in_service() ? describe(error) : member.problem());
}

std::string unused_name(const Store& store, const std::string& name) {
  for (int count = 1;; ++count) {
    std::string candidate =
        fmt::format("{}-old{}", name.substr(0, kMaxNameBytes - 8), count > 1 ? std::to_string(count) : "");
    if (!store.table.find_disk(candidate)) return candidate;
  }
}

void give_place(const Store& store, DiskEntry& entry, std::optional<DiskId> replaced, uint64_t wanted_slots) {
  const Table& table = store.table;
  std::vector<DiskRoom> rooms = rooms_of(table, std::nullopt);
  if (!replaced) {
    rooms.push_back({.slots = entry.areas.slots});
    store.policies.layout().assign_groups(rooms, rooms.size() - 1);
    entry.group = rooms.back().group;
    for (DiskId disk; disk < table.disk_count(); ++disk)
      entry.position = std::max(entry.position, table.disk(disk).position + 1);
    if (table.has_parity() && entry.position >= kMaxColumns)
      refuse_conflict("a volume with parity takes {} disks in all, counting those that were removed",
                      kMaxColumns);
    return;
  }
  entry.position = table.disk(*replaced).position;
  entry.group = table.disk(*replaced).group;
  if (table.has_parity()) entry.erased = Ranges({0, entry.areas.slots * table.extent_bytes()});
  const std::span<const DiskId> disks = store.table.data_disks();
  rooms.at(static_cast<size_t>(std::ranges::find(disks, *replaced) - disks.begin())).slots =
      entry.areas.slots;
  if (entry.areas.slots < wanted_slots || store.policies.layout().capacity(rooms) < table.extent_count()) {
    refuse_conflict("disk {} is too small: it has {}; use one as large as the disk it replaces", entry.name,
                    format_bytes(entry.areas.size_bytes));
  }
}

// A parity disk has a slot for each row of every data disk.
uint32_t rows_needed(const Table& table, DiskId replaced) {
  uint32_t rows = table.slots(replaced).count();
  for (const Table::Column& column : table.columns()) {
    if (table.disk(replaced).group > 0 && !column.disks.empty()) rows = std::max(rows, column.slots.count());
  }
  return rows;
}

DiskEntry plan_new_disk(const Store& store, const FoundDisk& found, std::optional<DiskId> replaced) {
  const Table& table = store.table;
  const TableHeader& header = table.header();
  const std::string& name = found.settings.name;
  const bool holds_data = found.settings.role == Role::data;
  if (const std::optional<DiskId> other = table.find_disk(name); other && other != replaced)
    refuse_conflict("there is a disk named {} already", name);
  if (holds_data && !replaced && !header.can_grow())
    refuse_conflict(
        "layout {} has a fixed number of data disks; only a pool or parity takes more{}", header.layout,
        can_become_pool(header) ? ". Stop the server, and make it one with `lull convert CONFIG pool`" : "");
  if (!table_has_room(table, table.disk_count() + 1, table.extent_count()))
    refuse_conflict("the volume's table has no room for another disk");
  if (found.settings.path.size() > kMaxPathBytes)
    refuse_conflict("a disk's path may have at most {} bytes", kMaxPathBytes);

  uint64_t wanted_slots = 0;
  if (replaced && holds_data && table.has_parity()) {
    wanted_slots = rows_needed(table, *replaced);
  } else if (replaced && holds_data && !header.elastic) {
    wanted_slots = std::min<uint64_t>(table.disk(*replaced).areas.slots,
                                      table.extent_count() / std::max<uint64_t>(header.stripe_sets, 1));
  }
  const double log_share = store.policies.layout().shape(store.table.data_disks().size()).log_share;
  const uint64_t slots = replaced && header.elastic ? table.disk(*replaced).areas.slots : wanted_slots;
  DiskEntry entry = plan_disk(found, header, log_share, slots);
  // Where an upgrade found no room for sums, a disk of the same size has none either, but beats no disk.
  if (replaced && entry.areas.slots < slots && table.disk(*replaced).areas.sums_bytes == 0) {
    TableHeader without_sums = header;
    without_sums.checksums = false;
    entry = plan_disk(found, without_sums, log_share, slots);
  }
  entry.joined_online = true;
  if (holds_data) give_place(store, entry, replaced, wanted_slots);
  return entry;
}

// Wakes enough disks of the config to take the commit that adds a disk. Otherwise their tables would pass for
// the newest at a start that has not been told of the new disk.
Task<> wake_disks_of_config(Store& store, std::deque<Member::Use>& uses) {
  std::vector<Member*> listed;
  for (const auto& member : store.members) {
    if (store.committer.may_hold(member->id()) && store.committer.may_be_in_config(member->id()))
      listed.push_back(member.get());
  }
  std::ranges::stable_partition(listed, [](const Member* member) { return member->awake(); });
  listed.resize(std::min(listed.size(), store.redundancy.fatal_losses()));
  for (Member* member : listed) {
    uses.emplace_back(*member);
    member->wake(kCause).detach();
  }
  for (Member* member : listed) {
    while (member->steering().about_to_sleep())
      co_await store.runtime.loop().sleep(std::chrono::milliseconds(10));
    co_await member->wake(kCause);
  }
}

}  // namespace

Task<Error> prepare_disk(Member& member, uint64_t volume_uuid, const DiskEntry& entry) {
  const DiskAreas& areas = entry.areas;
  member.adopt_label({.version = areas.format(),
                      .volume_uuid = volume_uuid,
                      .disk_uuid = entry.uuid,
                      .name = entry.name,
                      .areas = areas});
  member.renew_margins();
  std::vector<Task<Error>> writes;
  const auto zero = [&](DiskOffset offset, uint64_t length) {
    writes.push_back(
        member.perform({.kind = DiskOp::Kind::zero, .offset = offset, .length = length}, kCause));
  };
  const uint64_t end_bytes = margin_bytes(areas.size_bytes) + kPageBytes;  // with any label of format 2
  zero({}, end_bytes);
  zero({areas.size_bytes - end_bytes}, end_bytes);
  for (unsigned part = 0; part < 4 && member.traits().zeroes_fast; ++part) {
    const uint64_t done = part == 0 ? end_bytes - areas.table.bytes : 0;
    zero(areas.table_part(part % 2, part / 2) + done, std::min(areas.table_bytes, kSetAsideBytes) - done);
  }
  if (areas.journal() < areas.log && member.traits().zeroes_fast)
    zero(areas.journal(), areas.log - areas.journal());
  return all(std::move(writes));
}

std::vector<DiskRoom> rooms_of(const Table& table, std::optional<DiskId> without) {
  std::vector<DiskRoom> rooms;
  for (const DiskId disk : table.data_disks()) {
    if (disk != without) rooms.push_back({table.disk(disk).areas.slots, table.disk(disk).group});
  }
  return rooms;
}

Task<> take_back(Store& store, DiskId disk, ExaminedDisk& returned) {
  Table& table = store.table;
  Member& member = *returned.member;
  if (store.members[disk].is_hung())
    refuse_conflict("disk {} still has an operation that never ended, and might carry it out later",
                    returned.name());
  if (!table.disk(disk).areas.fit_on(member.traits().size_bytes)) {
    refuse_conflict("{} is smaller than disk {} has become; enlarge it to {} bytes", returned.path(),
                    table.disk(disk).name, table.disk(disk).areas.size_bytes);
  }
  co_await read_table(returned);
  const auto was_dropped = [&](const auto& other) {
    return other->in_service() && returned.has_dropped(other->label());
  };
  const bool has_served = returned.has_table() && returned.has_served_since({table.disk(disk)});
  if (has_served || std::ranges::any_of(store.members, was_dropped)) {
    refuse_conflict(
        "disk {} has run without the others, and may have writes that they lack. Stop the "
        "server, and choose with `lull serve --keep DISK`",
        returned.name());
  }
  // Whoever began a write while the disk was in service has marked it stale by then.
  co_await store.runtime.operations().wait_for_earlier();
  if (returned.may_be_overwritten() || !is_as_left(member.label(), table.disk(disk)))
    store.membership.distrust(disk);
  Error error = co_await store.committer.commit();
  require_working(store, member, error);

  // With its stamp ahead, the disk is not trusted if the commit below is lost.
  Label label = member.label();
  label.forget_table();
  label.set_areas(table.disk(disk).areas);
  label.drops = table.disk(disk).drops;
  label.stamp_after(table.disk(disk).stamp, store.random.next());
  error = co_await member.write_label(label, kCause);
  require_working(store, member, error);
  if (table.is_removed(disk)) refuse_conflict("disk {} has been removed", returned.name());

  DiskEntry entry = table.disk(disk);
  entry.stamp = label.stamp;
  member.rename(entry.name);
  note_settings(entry, member.settings());
  table.take_back_disk(disk, entry);
  store.logs[disk].restart_empty();
  store.sums.forget(disk);
  store.runtime.events().add(
      Event::Level::info, "disk-returned", entry.name,
      fmt::format("it is back, and {} extents will be copied to it", table.stale_on(disk)));
  Task<> swapped = store.members.replace(disk, std::move(returned.member));
  store.membership.record_change();
  co_await swapped;
  co_await store.membership.wait_until_recorded();
}

Task<DiskId> join(Store& store, uint64_t volume_uuid, FoundDisk found, std::optional<DiskId> replaced) {
  Table& table = store.table;
  DiskEntry entry = plan_new_disk(store, found, replaced);
  entry.uuid = store.random.next();
  std::unique_ptr<Member> member = store.members.open(std::move(found));
  Error error = co_await prepare_disk(*member, volume_uuid, entry);
  if (!failed(error)) error = co_await member->write_label(member->label(), kCause);
  const InFlight::Ticket ticket(store.runtime.operations());
  std::deque<Member::Use> uses;
  co_await wake_disks_of_config(store, uses);
  require_working(store, *member, error);
  if (replaced && table.has_parity() && entry.role == Role::data &&
      entry.areas.slots < rows_needed(table, *replaced))
    refuse_conflict("the volume's other disks have changed meanwhile; try again");
  if (replaced && table.disk(*replaced).leaving)
    refuse_conflict("disk {} is leaving already", table.disk(*replaced).name);

  if (replaced) {
    Member& old = store.members[*replaced];
    if (old.name() == entry.name) {
      old.rename(unused_name(store, entry.name));
      table.rename_disk(old.id(), old.name());
    }
    table.begin_leaving(old.id());
  }
  store.runtime.events().add(Event::Level::info, "disk-joined", entry.name,
                             fmt::format("{} has joined the volume", entry.path));
  const DiskId disk = table.add_disk(std::move(entry));
  store.members.add(std::move(member));
  store.logs.add_log();
  store.logs[disk].restart_empty();
  store.membership.record_change();
  co_await store.membership.wait_until_recorded();
  co_return disk;
}

void require_columns_settled(const Table& table) {
  for (const Table::Column& column : table.columns()) {
    if (!column.disks.empty() && table.disk(column.disks.back()).leaving)
      refuse_conflict("disk {} is still leaving; wait until `lull jobs` shows that it has",
                      table.disk(column.disks.back()).name);
  }
}

void begin_removal(Store& store, DiskId disk) {
  const Table& table = store.table;
  const DiskEntry& entry = table.disk(disk);
  if (entry.role == Role::data && !entry.leaving) {
    if (table.has_parity() && entry.group > 0)
      refuse_conflict("disk {} holds parity, so it can be replaced but not removed", entry.name);
    require_columns_settled(table);
    if (!table.header().can_grow())
      refuse_conflict("layout {} has a fixed number of data disks; replace {} instead", table.header().layout,
                      entry.name);
    const std::vector<DiskRoom> rooms = rooms_of(table, disk);
    if (rooms.size() >= store.redundancy.copies_per_extent()) store.policies.layout().shape(rooms.size());
    if (rooms.size() < store.redundancy.copies_per_extent() ||
        store.policies.layout().capacity(rooms) < table.extent_count()) {
      refuse_conflict("the other disks cannot hold the volume without {}; add one first", entry.name);
    }
  }
  store.table.begin_leaving(disk);
  store.membership.record_change();
}

}  // namespace lull
