#include "storage/start/reconcile.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/api/planted_bug.h"
#include "storage/base/refuse.h"
#include "storage/table/content.h"

namespace lull {
namespace {

constexpr size_t kMostRangesAtRisk = 1024;

bool contains(const std::vector<DiskId>& disks, DiskId disk) { return std::ranges::count(disks, disk) > 0; }

// What is known to be absent or wrong at this start.
struct Losses {
  std::vector<DiskId> disks;  // in the volume until now, and missing or untrusted
  std::vector<DiskId> hosts;  // whose records are unknown
  std::vector<bool> guests;   // of those hosts, by disk
  const DiskMatch& match;
};

// How much of a copy can no longer be taken for current.
enum class Doubt : uint8_t { none, records, all };

// What the copy's records cover, those in the lost logs too.
Ranges ranges_of_records(const Store& store, const Losses& losses, CopyKey key) {
  const Table& table = store.table;
  Ranges ranges = recorded_ranges(store.index, key);
  if (losses.guests[table.copy(key).disk])
    ranges.add(table.geometry().to_extent(table.extent_of(key), table.marks(Mark::logged)));
  return ranges;
}

Doubt doubt_about(const Store& store, const Losses& losses, CopyKey key) {
  const Table& table = store.table;
  const DiskId home = table.copy(key).disk;
  const bool is_away = !store.members[home].in_service();
  if (contains(losses.match.untrusted, home) || contains(losses.match.overwritten, home)) return Doubt::all;
  if (is_away && table.unsynced(table.extent_of(key))) return Doubt::all;
  // It may have had writes that only a newer table knew of, and would come back with them as current.
  if (!losses.match.why_outdated.empty() && contains(losses.disks, home)) return Doubt::all;
  const auto needs = [&](DiskId disk) { return store.redundancy.depends_on(disk, key); };
  const bool has_lost_records = std::ranges::any_of(losses.disks, needs) ||
                                std::ranges::any_of(losses.match.overwritten, needs) ||
                                (losses.guests[home] && !ranges_of_records(store, losses, key).empty());
  if (!has_lost_records) return Doubt::none;
  return is_away || table.copy(key).stale ? Doubt::all : Doubt::records;
}

std::vector<Doubt> find_doubts(const Store& store, const Losses& losses) {
  const Table& table = store.table;
  std::vector<Doubt> doubts(table.key_count());
  for (CopyKey key; key < doubts.size(); ++key) {
    if (table.placed(table.extent_of(key))) doubts[key] = doubt_about(store, losses, key);
  }
  return doubts;
}

// A copy that has only lost records stays current, and lacks just their ranges, unless those are most of it.
void give_up_doubted(Store& store, const Losses& losses, const std::vector<Doubt>& doubts) {
  Table& table = store.table;
  for (CopyKey key; key < doubts.size(); ++key) {
    if (doubts[key] == Doubt::none || table.copy(key).stale) continue;
    const Ranges missing = doubts[key] == Doubt::records ? ranges_of_records(store, losses, key) : Ranges();
    if (missing.empty() || table.has_parity() || missing.bytes() > table.extent_bytes() / 2 ||
        !table.can_add(Mark::missing, missing.size())) {
      store.membership.make_stale(key);
      continue;
    }
    store.index.erase(key);
    table.mark_copy(Mark::missing, key, missing);
    table.abandon_records(key);
  }
}

std::string explain_loss(const Store& store, const Losses& losses) {
  std::string text = losses.match.why_outdated;
  for (const auto& member : store.members) {
    const DiskId disk = member->id();
    std::string why;
    if (store.table.is_removed(disk)) continue;
    if (!member->in_service()) {
      why = fmt::format("is missing ({})", member->problem());
    } else if (contains(losses.match.partitioned, disk)) {
      why =
          "has lost both its labels to an empty partition table that another program wrote. Its table is "
          "whole, so its data most likely is too";
    } else if (contains(losses.match.overwritten, disk)) {
      why = "has lost a label or has two that differ, so it may be partly copied or overwritten";
    } else if (contains(losses.match.untrusted, disk)) {
      why = "is an image from another time";
    } else if (contains(losses.hosts, disk)) {
      why = "has a damaged log";
    } else if (store.table.stale_on(disk) > 0 || !store.table.disk(disk).erased.empty() ||
               store.table.disk(disk).standing == Standing::out) {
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
  if (store.redundancy.is_redundant()) table.set_unsynced(extent, true);
  const bool is_in_a_row = table.has_parity() && table.filled(extent) != 0;
  if (store.redundancy.sources(extent).empty() && !is_in_a_row) table.unplace(extent);
}

// Over those of the extent's copies that have only lost records.
Ranges ranges_of_doubted_records(const Store& store, const Losses& losses, ExtentId extent,
                                 const std::vector<Doubt>& doubts) {
  Ranges ranges;
  for (const CopyKey key : store.table.keys(extent)) {
    if (doubts[key] == Doubt::records) ranges.add(ranges_of_records(store, losses, key));
  }
  return ranges;
}

// The ranges of the volume that may read as older data or as zeros if it goes on.
Ranges find_ranges_at_risk(const Store& store, const Losses& losses, const std::vector<Doubt>& doubts) {
  const Table& table = store.table;
  const Geometry& geometry = table.geometry();
  if (!losses.match.why_outdated.empty()) return Ranges({0, table.header().size_bytes});
  // With n hosts lost, an extent that only records knew of may be gone without trace.
  const bool may_be_traceless = losses.hosts.size() >= store.redundancy.fatal_losses();
  const Redundancy::IsLost is_doubted = [&](CopyKey key) { return doubts[key] != Doubt::none; };
  Ranges at_risk;
  bool is_coarse = false;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    if (table.placed(extent) ? store.redundancy.is_readable_without(extent, is_doubted) : !may_be_traceless)
      continue;
    Ranges ranges = ranges_of_doubted_records(store, losses, extent, doubts);
    if (!table.placed(extent)) {
      ranges = geometry.to_extent(extent, table.marks(Mark::logged));
    } else if (ranges.empty()) {
      ranges.add({0, table.extent_bytes()});
    }
    if (ranges.empty()) continue;
    at_risk.add(is_coarse ? Ranges(geometry.hull_in_volume(extent)) : geometry.to_volume(extent, ranges));
    is_coarse |= at_risk.size() > kMostRangesAtRisk;
    if (at_risk.size() > kMostRangesAtRisk) at_risk.coarsen(kMostRangesAtRisk / 2);
  }
  return at_risk.within({0, table.header().size_bytes});
}

// A copy that has only lost records is right everywhere else, so the others are used only where those were.
// An old image is not used even there, apart from its own live records.
void prefer_least_doubted(Store& store, const Losses& losses, ExtentId extent,
                          const std::vector<Doubt>& doubts) {
  Table& table = store.table;
  const Ranges at_risk = ranges_of_doubted_records(store, losses, extent, doubts);
  if (at_risk.empty()) return;
  for (const CopyKey key : table.keys(extent)) {
    if (!store.redundancy.usable(key)) continue;
    if (doubts[key] == Doubt::records) {
      const Ranges behind = ranges_of_records(store, losses, key);
      if (table.can_add(Mark::behind, behind.size())) table.mark_copy(Mark::behind, key, behind);
      continue;
    }
    Ranges unused({0, table.extent_bytes()});
    if (!contains(losses.match.untrusted, table.copy(key).disk)) unused.remove(at_risk);
    if (table.can_add(Mark::missing, unused.size())) {
      table.mark_copy(Mark::missing, key, unused);
    } else {
      store.membership.make_stale(key);
    }
  }
}

// Makes the most of an extent that has no copy left which is whole and beyond doubt.
void make_do(Store& store, const VolumeSettings& settings, const Losses& losses, ExtentId extent,
             std::vector<Doubt>& doubts) {
  Table& table = store.table;
  for (const CopyKey key : table.keys(extent)) {
    if (!store.redundancy.usable(key) || doubts[key] != Doubt::none) continue;
    return store.damage.note_lost(extent, missing_ranges(table, store.index, key));
  }
  if (store.redundancy.is_redundant() && !table.has_parity())
    prefer_least_doubted(store, losses, extent, doubts);
  for (const CopyKey key : table.keys(extent)) doubts[key] = Doubt::none;
  if (const std::optional<CopyKey> key = store.redundancy.last_resort(extent)) {
    table.revive_copy(*key);
    table.set_unsynced(extent, true);
    table.doubt_sums(extent);
  }
  if (!settings.salvage) write_off(store, extent);
}

enum class Remedy : uint8_t { rebuild_untrusted, keep_everything, remake_parity };

// With parity, nothing at home on a disk that is not as the volume left it may go into a row. If that is more
// than the rows can do without and the loss is tolerated, the data is kept as it is. So is the parity, if
// only labels are in doubt, since checksums then show what has been overwritten.
Remedy choose_remedy(const Store& store, const DiskMatch& match) {
  const auto is_impaired = [&](DiskId disk) {
    return contains(match.untrusted, disk) || contains(match.overwritten, disk) ||
           !store.table.disk(disk).erased.empty();
  };
  if (!match.why_outdated.empty()) return Remedy::remake_parity;
  const bool are_too_many = store.redundancy.columns_out(is_impaired) > store.table.parities();
  if (!are_too_many || (match.untrusted.empty() && match.overwritten.empty()))
    return Remedy::rebuild_untrusted;
  return match.untrusted.empty() ? Remedy::keep_everything : Remedy::remake_parity;
}

void apply_remedy(Table& table, const DiskMatch& match, Remedy remedy) {
  for (const Table::Column& column : table.columns()) {
    for (const DiskId disk : column.disks) {
      const bool is_untrusted = contains(match.untrusted, disk) || contains(match.overwritten, disk);
      if (remedy == Remedy::remake_parity ? column.lane > 0
                                          : remedy == Remedy::rebuild_untrusted && is_untrusted)
        table.erase(disk, Ranges(kEverything));
    }
  }
}

// Refuses if data is lost. If the settings tolerate that, spares the last copies from being made stale.
void judge(Store& store, const VolumeSettings& settings, const Losses& losses, std::vector<Doubt>& doubts) {
  Table& table = store.table;
  const Redundancy::IsLost is_doubtful = [&](CopyKey key) { return doubts[key] != Doubt::none; };
  Ranges at_risk = find_ranges_at_risk(store, losses, doubts);
  Ranges undecodable;
  bool may_go_on = true;
  if (table.has_parity()) {
    const Remedy remedy = choose_remedy(store, losses.match);
    const bool is_needed = settings.tolerates_loss() && remedy != Remedy::rebuild_untrusted;
    apply_remedy(table, losses.match, is_needed ? remedy : Remedy::rebuild_untrusted);
    if (is_needed) at_risk = Ranges({0, table.header().size_bytes});

    // Parity that is made anew would write off a data disk that may only be away.
    const auto is_away = [&](DiskId disk) {
      return table.disk(disk).group == 0 && !store.members[disk].in_service();
    };
    may_go_on = store.redundancy.columns_out() <= table.parities() &&
                !(remedy == Remedy::remake_parity && std::ranges::any_of(table.data_disks(), is_away));
    undecodable = store.redundancy.undecodable().without(table.marks(Mark::lost));
  }
  const bool lost = !at_risk.empty() || !store.redundancy.survives(is_doubtful);
  std::string loss = lost ? explain_loss(store, losses) : "";
  if (!at_risk.empty()) loss += ". At risk are " + describe(at_risk);
  if (!undecodable.empty()) loss += ". No disk can give " + describe(undecodable);
  if (lost && !may_go_on && !settings.salvage) {
    refuse_conflict(
        "{}. Bring those disks back if you can. The volume cannot go on without them, but you can copy what "
        "is left out of it with `lull serve --salvage`",
        loss);
  }
  if (lost && !settings.tolerates_loss()) {
    refuse_conflict(
        "{}. Mend that if you can. Otherwise read what is left with `lull serve --salvage`, or "
        "go on with it by `lull serve --accept-loss`",
        loss);
  }
  // What is both may become readable again through an older record, and must not leave the list then.
  if (!planted(PlantedBug::hide_accepted_loss))
    table.add_marks(Mark::rolled_back, settings.salvage ? at_risk.without(undecodable) : at_risk);
  table.add_marks(Mark::lost, undecodable);
  for (ExtentId extent; lost && extent < table.extent_count(); ++extent) {
    if (table.placed(extent) && !store.redundancy.is_readable_without(extent, is_doubtful))
      make_do(store, settings, losses, extent, doubts);
  }

  if (settings.salvage) {
    store.runtime.salvage(lost ? "salvaging; what is read may be out of date, since " + loss
                               : "salvaging; nothing is written");
    store.runtime.events().add(Event::Level::warning, "salvage", "", store.runtime.failure());
  } else if (!store.redundancy.survives(is_doubtful)) {
    refuse_conflict(
        "{}. This layout cannot go on without a disk in each set; read what is left with `lull serve "
        "--salvage`",
        loss);
  } else if (lost) {
    store.runtime.events().add(
        Event::Level::error, "loss", "",
        fmt::format("some data may now read as older data or as zeros, since {}. `lull damage` lists it",
                    loss));
  }
}

void report(Store& store, const Losses& losses, bool in_order) {
  const DiskMatch& match = losses.match;
  const auto warn = [&](const char* kind, DiskId disk, const std::string& message) {
    store.runtime.events().add(Event::Level::warning, kind, store.table.disk(disk).name, message);
  };
  if (!in_order) {
    store.runtime.events().add(
        Event::Level::warning, "recovery", "",
        fmt::format("the volume was not stopped in order; {} extents will have their copies made the same",
                    store.table.unsynced_count()));
  }
  for (const auto& member : store.members) {
    const DiskId disk = member->id();
    const size_t stale = store.table.stale_on(disk);
    if (contains(match.untrusted, disk) || (contains(match.overwritten, disk) && stale > 0)) {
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

bool reconcile(Store& store, const VolumeSettings& settings, const DiskMatch& match,
               std::vector<DiskId> damaged_hosts, bool clean) {
  Table& table = store.table;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    if (table.placed(extent) && table.dirty(extent)) table.set_unsynced(extent, true);
  }
  const bool in_order = clean || (!match.any_holder && table.unsynced_count() == 0);
  Losses losses{
      .hosts = std::move(damaged_hosts), .guests = std::vector<bool>(table.disk_count()), .match = match};
  for (DiskId disk; disk < table.disk_count(); ++disk) {
    const bool missing = table.is_in(disk) && !store.members[disk].in_service();
    if (missing) losses.disks.push_back(disk);
    if (!missing && !contains(match.overwritten, disk)) continue;
    if (!clean && !table.disk(disk).guests.empty() && !contains(losses.hosts, disk))
      losses.hosts.push_back(disk);
  }

  for (const DiskId host : losses.hosts) {
    for (const DiskId guest : table.disk(host).guests) losses.guests[guest] = true;
  }

  std::vector<Doubt> doubts = find_doubts(store, losses);
  for (const DiskId disk : match.set_aside) store.members[disk].set_aside(false);
  judge(store, settings, losses, doubts);
  give_up_doubted(store, losses, doubts);
  if (store.runtime.failed()) return in_order;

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
    label.set_areas(entry.areas);
    member->adopt_label(label);
  }
  // An accepted loss keeps records on or for a disk that was dropped just now as an image from another time.
  for (const Hosting::Pair& pair : store.hosting.pairs_with_records()) {
    if (!table.hosts(pair.host, pair.home)) table.add_guest(pair.host, pair.home);
  }
  for (const auto& member : store.members) {
    if (member->in_service() && table.disk(member->id()).guests.empty())
      store.logs[member->id()].restart_empty();
  }
  store.membership.cancel_failed_replacements();
  report(store, losses, in_order);
  return in_order;
}

}  // namespace lull
