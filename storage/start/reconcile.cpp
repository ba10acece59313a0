#include "storage/start/reconcile.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/refuse.h"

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

// Whether a copy can no longer be taken for current. `guests` marks the homes of the lost hosts.
bool is_doubtful(const Store& store, const Losses& losses, const std::vector<bool>& guests, CopyKey key) {
  const DiskId home = store.table.copy(key).disk;
  if (contains(losses.untrusted, home)) return true;
  if (contains(losses.overwritten, home)) return true;
  if (guests[home]) return true;
  if (!store.members[home].in_service() && store.table.unsynced(store.table.extent_of(key))) return true;
  const auto needs = [&](DiskId disk) { return store.redundancy.depends_on(disk, key); };
  return std::ranges::any_of(losses.disks, needs) || std::ranges::any_of(losses.overwritten, needs);
}

std::vector<bool> find_doubtful(const Store& store, const Losses& losses) {
  const Table& table = store.table;
  std::vector<bool> guests(table.disk_count());
  for (const DiskId host : losses.hosts) {
    for (const DiskId guest : table.disk(host).guests) guests[guest] = true;
  }
  std::vector<bool> doubtful(table.key_count());
  for (CopyKey key; key < doubtful.size(); ++key) {
    doubtful[key] = table.placed(table.extent_of(key)) && is_doubtful(store, losses, guests, key);
  }
  return doubtful;
}

std::string explain_loss(const Store& store, const Losses& losses) {
  std::string text;
  for (const auto& member : store.members) {
    const DiskId disk = member->id();
    std::string why;
    if (store.table.is_removed(disk)) continue;
    if (!member->in_service()) {
      why = fmt::format("is missing ({})", member->problem());
    } else if (contains(losses.overwritten, disk)) {
      why = "has lost a label or has two that differ, so it may be partly copied or overwritten";
    } else if (contains(losses.untrusted, disk)) {
      why = "is an image from another time";
    } else if (contains(losses.hosts, disk)) {
      why = "has a damaged log";
    } else if (store.table.stale_on(disk) > 0 || store.table.disk(disk).standing == Standing::out) {
      why = "is out of date";
    }
    if (!why.empty()) text += fmt::format("{}disk {} {}", text.empty() ? "" : "; ", member->name(), why);
  }
  return "some data is on no disk that can be trusted: " + text;
}

// For --accept-loss. Takes an extent's doubtful copies for current, less the records that are gone. If it has
// none, it reads as zeros from now on.
void write_off(Store& store, ExtentId extent) {
  Table& table = store.table;
  LogIndex& index = store.index;
  for (const CopyKey key : table.keys(extent)) {
    const std::vector<IndexEntry> entries = index.entries(key);
    index.erase(key);
    if (!store.redundancy.usable(key)) table.mark_stale(key);
    for (const IndexEntry& entry : entries) {
      if (store.redundancy.usable(key) && store.members[entry.host()].in_service()) index.insert(entry);
    }
  }
  table.set_unsynced(extent, store.redundancy.is_redundant());
  if (store.redundancy.sources(extent).empty()) table.unplace(extent);
}

// Refuses if data is lost. If the settings tolerate that, spares the last copies from being made stale.
void judge(Store& store, const VolumeSettings& settings, const Losses& losses, std::vector<bool>& doubtful) {
  Table& table = store.table;
  const Redundancy::IsLost is_doubtful = [&](CopyKey key) { return doubtful[key]; };
  // With n hosts lost, an extent that only records knew of may be gone without trace.
  const bool lost =
      losses.hosts.size() >= store.redundancy.fatal_losses() || !store.redundancy.survives(is_doubtful);
  const std::string loss = lost ? explain_loss(store, losses) : "";
  if (lost && !settings.tolerates_loss()) {
    refuse_conflict(
        "{}. Mend that if you can. Otherwise read what is left with `lull serve --salvage`, or "
        "go on with it by `lull serve --accept-loss`",
        loss);
  }
  size_t affected = 0;
  for (ExtentId extent; lost && extent < table.extent_count(); ++extent) {
    if (!table.placed(extent) || store.redundancy.is_readable_without(extent, is_doubtful)) continue;
    ++affected;
    for (const CopyKey key : table.keys(extent)) doubtful[key] = false;
    if (const std::optional<CopyKey> key = store.redundancy.last_resort(extent)) table.revive_copy(*key);
    if (!settings.salvage) write_off(store, extent);
  }

  if (settings.salvage) {
    store.runtime.fail(lost ? "salvaging; what is read may be out of date, since " + loss
                            : "salvaging; nothing is written");
    store.runtime.events().add(Event::Level::warning, "salvage", "", store.runtime.failure());
  } else if (!store.redundancy.survives(is_doubtful)) {
    refuse_conflict(
        "{}. This layout cannot go on without a disk in each set; read what is left with "
        "`lull serve --salvage`",
        loss);
  } else if (lost) {
    store.runtime.events().add(
        Event::Level::error, "loss", "",
        fmt::format("up to {} extents now read as older data or as zeros, since {}", affected, loss));
  }
}

void report(Store& store, const DiskMatch& match, const Losses& losses, bool clean) {
  const auto warn = [&](const char* kind, DiskId disk, const std::string& message) {
    store.runtime.events().add(Event::Level::warning, kind, store.table.disk(disk).name, message);
  };
  if (!clean) {
    store.runtime.events().add(
        Event::Level::warning, "recovery", "",
        fmt::format("the volume was not stopped in order; {} extents will have their copies made the same",
                    store.table.unsynced_count()));
  }
  for (const auto& member : store.members) {
    const DiskId disk = member->id();
    const size_t stale = store.table.stale_on(disk);
    if (contains(losses.untrusted, disk) || (contains(losses.overwritten, disk) && stale > 0)) {
      warn("disk-outdated", disk, "it is not as the volume left it, so all of it will be rebuilt");
    } else if (contains(match.set_aside, disk)) {
      warn("disk-returned", disk, fmt::format("it is back, and {} extents will be copied to it", stale));
    } else if (!member->in_service() && !store.table.is_removed(disk)) {
      warn("disk-missing", disk,
           fmt::format("{}; the volume runs without it. Bring it back, or use `lull replace`",
                       member->problem()));
    } else if (contains(losses.hosts, disk)) {
      warn("log-damaged", disk, "its log is damaged; what it held will be rebuilt from any other copies");
    }
  }
}

}  // namespace

void reconcile(Store& store, const VolumeSettings& settings, const DiskMatch& match,
               std::vector<DiskId> damaged_hosts, bool clean) {
  Table& table = store.table;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    if (table.placed(extent) && table.dirty(extent)) table.set_unsynced(extent, true);
  }
  Losses losses{
      .hosts = std::move(damaged_hosts), .untrusted = match.untrusted, .overwritten = match.overwritten};
  for (DiskId disk; disk < table.disk_count(); ++disk) {
    const bool missing = table.is_in(disk) && !store.members[disk].in_service();
    if (missing) losses.disks.push_back(disk);
    if (!missing && !contains(losses.overwritten, disk)) continue;
    if (!clean && !table.disk(disk).guests.empty() && !contains(losses.hosts, disk))
      losses.hosts.push_back(disk);
  }

  std::vector<bool> doubtful = find_doubtful(store, losses);
  for (const DiskId disk : match.set_aside) store.members[disk].set_aside(false);
  judge(store, settings, losses, doubtful);
  store.membership.make_stale([&](CopyKey key) { return doubtful[key]; });
  if (store.runtime.failed()) return;

  for (const DiskId disk : losses.disks) store.membership.drop(disk);
  for (const DiskId host : losses.hosts) {
    if (store.logs.live_bytes(host) == 0) store.hosting.end_as_host(host);
  }
  for (const auto& member : store.members) {
    if (!member->in_service()) continue;
    Label label = member->label();
    table.admit_disk(member->id(), label);
    const DiskEntry& entry = table.disk(member->id());
    label.drops = entry.drops;
    label.stamp = entry.stamp;
    label.areas = entry.areas;
    member->adopt_label(label);
    if (entry.guests.empty()) store.logs[member->id()].restart_empty();
  }
  store.membership.cancel_failed_replacements();
  report(store, match, losses, clean);
}

}  // namespace lull
