#include "storage/start/reconcile.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

bool contains(const std::vector<DiskId>& disks, DiskId disk) { return std::ranges::count(disks, disk) > 0; }

// What is known to be absent or wrong at this start.
struct Losses {
  std::vector<DiskId> disks;  // in the volume until now, and missing or untrusted
  std::vector<DiskId> hosts;  // whose records are unknown
  std::vector<DiskId> untrusted;
  std::vector<DiskId> overwritten;  // in part, as far as their labels tell
};

// One case to a line. `guests` marks the homes of the lost hosts.
bool is_doomed(const Engine& engine, const Losses& losses, const std::vector<bool>& guests, CopyKey key) {
  const DiskId home = engine.table.copy(key).disk;
  if (contains(losses.untrusted, home)) return true;
  if (contains(losses.overwritten, home)) return true;
  if (guests[home]) return true;
  if (!engine.member(home).in_service() && engine.table.unsynced(engine.table.extent_of(key))) return true;
  const auto needs = [&](DiskId disk) { return engine.membership.depends_on(disk, key); };
  return std::ranges::any_of(losses.disks, needs) || std::ranges::any_of(losses.overwritten, needs);
}

std::vector<bool> find_doomed(const Engine& engine, const Losses& losses) {
  const Table& table = engine.table;
  std::vector<bool> guests(table.disk_count());
  for (const DiskId host : losses.hosts) {
    for (const DiskId guest : table.disk(host).guests) guests[guest] = true;
  }
  std::vector<bool> doomed(table.extent_count() * table.copies());
  for (CopyKey key; key < doomed.size(); ++key) {
    doomed[key] = table.placed(table.extent_of(key)) && is_doomed(engine, losses, guests, key);
  }
  return doomed;
}

std::string explain_loss(const Engine& engine, const Losses& losses) {
  std::string text;
  for (const auto& member : engine.members) {
    const DiskId disk = member->id;
    std::string why;
    if (engine.table.disk(disk).standing == Standing::removed) continue;
    if (!member->in_service()) {
      why = fmt::format("is missing ({})", member->problem);
    } else if (contains(losses.overwritten, disk)) {
      why = "has lost a label or has two that differ, so it may be partly copied or overwritten";
    } else if (contains(losses.untrusted, disk)) {
      why = "is an image from another time";
    } else if (contains(losses.hosts, disk)) {
      why = "has a damaged log";
    } else if (engine.table.stale_on(disk) > 0 || engine.table.disk(disk).standing == Standing::out) {
      why = "is out of date";
    }
    if (!why.empty())
      text += fmt::format("{}disk {} {}", text.empty() ? "" : "; ", member->settings.name, why);
  }
  return "some data is on no disk that can be trusted: " + text;
}

bool has_sound_copy(const Engine& engine, ExtentId extent, const std::vector<bool>& doomed) {
  for (size_t i = 0; i < engine.table.copies(); ++i) {
    const CopyKey key = engine.table.key(extent, i);
    if (engine.usable(key) && !doomed[key]) return true;
  }
  return false;
}

// An outdated copy is better than none.
void revive_stale_copy(Engine& engine, ExtentId extent) {
  Table& table = engine.table;
  for (size_t i = 0; i < table.copies() && copies_to_believe(engine, extent).empty(); ++i) {
    const CopyKey key = table.key(extent, i);
    Copy copy = table.copy(key);
    if (!engine.home_of(key).in_service() || copy.filled == 0) continue;
    copy.stale = false;
    copy.retired = table.header().last_sequence;
    table.set_copy(key, copy);
  }
}

// Takes an extent's doubtful copies for current, less the records that are gone. With none, it is zeros.
void write_off(Engine& engine, ExtentId extent) {
  Table& table = engine.table;
  LogIndex& index = engine.logs.index();
  for (size_t i = 0; i < table.copies(); ++i) {
    const CopyKey key = table.key(extent, i);
    const std::vector<IndexEntry> entries = index.entries(key);
    index.erase(key);
    if (!engine.usable(key)) table.set_stale(key);
    for (const IndexEntry& entry : entries) {
      if (engine.usable(key) && engine.member(entry.host()).in_service()) index.insert(entry);
    }
  }
  table.set_unsynced(extent, table.copies() > 1);
  if (!copies_to_believe(engine, extent).empty()) return;
  for (size_t i = 0; i < table.copies(); ++i)
    engine.placer.free_slot({table.copy(extent, i).disk, table.copy(extent, i).slot});
  table.unplace(extent);
}

void judge(Engine& engine, const Losses& losses, std::vector<bool>& doomed) {
  const Table& table = engine.table;
  const Membership::Doomed is_doomed = [&](CopyKey key) { return doomed[key]; };
  // With n hosts lost, an extent that only records knew of may be gone without trace.
  const bool lost = losses.hosts.size() >= table.copies() || !engine.membership.survives(is_doomed);
  const std::string loss = lost ? explain_loss(engine, losses) : "";
  if (lost && !engine.settings.tolerates_loss()) {
    refuse_conflict(
        "{}. Mend that if you can. Otherwise read what is left with `lull serve --salvage`, or "
        "go on with it by `lull serve --accept-loss`",
        loss);
  }
  size_t affected = 0;
  for (ExtentId extent; lost && extent < table.extent_count(); ++extent) {
    if (!table.placed(extent) || has_sound_copy(engine, extent, doomed)) continue;
    ++affected;
    for (size_t i = 0; i < table.copies(); ++i) doomed[table.key(extent, i)] = false;
    revive_stale_copy(engine, extent);
    if (!engine.settings.salvage) write_off(engine, extent);
  }

  if (engine.settings.salvage) {
    engine.failure =
        lost ? "salvaging; what is read may be out of date, since " + loss : "salvaging; nothing is written";
    engine.events.add(Event::Level::warning, "salvage", "", engine.failure);
  } else if (!engine.membership.survives(is_doomed)) {
    refuse_conflict(
        "{}. This layout cannot go on without a disk in each set; read what is left with "
        "`lull serve --salvage`",
        loss);
  } else if (lost) {
    engine.events.add(
        Event::Level::error, "loss", "",
        fmt::format("up to {} extents now read as older data or as zeros, since {}", affected, loss));
  }
}

void report(Engine& engine, const RollCall& roll, const Losses& losses, bool clean) {
  const auto warn = [&](const char* kind, DiskId disk, const std::string& message) {
    engine.events.add(Event::Level::warning, kind, engine.table.disk(disk).name, message);
  };
  if (!clean) {
    engine.events.add(
        Event::Level::warning, "recovery", "",
        fmt::format("the volume was not stopped in order; {} extents will have their copies made the same",
                    engine.table.unsynced_count()));
  }
  for (const auto& member : engine.members) {
    const DiskId disk = member->id;
    const size_t stale = engine.table.stale_on(disk);
    if (contains(losses.untrusted, disk) || (contains(losses.overwritten, disk) && stale > 0)) {
      warn("disk-outdated", disk, "it is not as the volume left it, so all of it will be rebuilt");
    } else if (contains(roll.returning, disk)) {
      warn("disk-returned", disk, fmt::format("it is back, and {} extents will be copied to it", stale));
    } else if (!member->in_service() && engine.table.disk(disk).standing != Standing::removed) {
      warn("disk-missing", disk,
           fmt::format("{}; the volume runs without it. Bring it back, or use `lull replace`",
                       member->problem));
    } else if (contains(losses.hosts, disk)) {
      warn("log-damaged", disk, "its log is damaged; what it held will be rebuilt from any other copies");
    }
  }
}

}  // namespace

void reconcile(Engine& engine, const RollCall& roll, std::vector<DiskId> damaged_hosts, bool clean) {
  Table& table = engine.table;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    if (table.placed(extent) && table.dirty(extent)) table.set_unsynced(extent, true);
  }
  Losses losses{.hosts = std::move(damaged_hosts), .untrusted = roll.untrusted};
  for (DiskId disk; disk < table.disk_count(); ++disk) {
    const Member& member = engine.member(disk);
    const bool missing = table.disk(disk).standing == Standing::in && !member.in_service();
    if (missing) losses.disks.push_back(disk);
    if (member.may_be_overwritten()) losses.overwritten.push_back(disk);
    if (!missing && !member.may_be_overwritten()) continue;
    if (!clean && !table.disk(disk).guests.empty() && !contains(losses.hosts, disk))
      losses.hosts.push_back(disk);
  }

  std::vector<bool> doomed = find_doomed(engine, losses);
  for (const DiskId disk : roll.returning) engine.member(disk).view.in_service = true;
  judge(engine, losses, doomed);
  engine.membership.make_stale([&](CopyKey key) { return doomed[key]; });
  if (engine.failed()) return;

  for (const DiskId disk : losses.disks) engine.membership.drop(disk);
  for (const DiskId host : losses.hosts) {
    if (engine.logs.live_bytes(host) == 0) engine.hosting.end_as_host(host);
  }
  for (const auto& member : engine.members) {
    if (!member->in_service()) continue;
    DiskEntry& entry = table.edit_disk(member->id);
    Label& label = member->label;
    entry.standing = Standing::in;
    entry.drops = label.drops = std::max(entry.drops, label.drops);
    if (label.stamp.count >= entry.stamp.count) {
      entry.stamp = label.stamp;
    } else {
      label.stamp = entry.stamp;
    }
    label.areas = entry.areas;
    if (entry.guests.empty()) engine.logs.log(member->id).restart_empty();
  }
  engine.membership.hand_back_to_forerunners();
  report(engine, roll, losses, clean);
}

}  // namespace lull
