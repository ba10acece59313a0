#include "storage/start/start.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/log/recovery.h"
#include "storage/start/roll_call.h"

namespace lull {
namespace {

bool contains(const std::vector<DiskId>& disks, DiskId disk) { return std::ranges::count(disks, disk) > 0; }

void load_saved_index(Engine& engine, const std::vector<IndexEntry>& entries) {
  for (const auto& member : engine.members) {
    const DiskEntry& entry = engine.table.disk(member->id);
    if (!entry.guests.empty())
      engine.logs.log(member->id).restart(entry.log_tail, std::max(entry.log_tail, entry.log_fence));
  }
  for (const IndexEntry& entry : entries) {
    const Copy& copy = engine.table.copy(entry.key());
    if (!copy.stale && entry.sequence() > copy.retired) engine.logs.index().insert(entry);
  }
}

// What is known to be absent or wrong at this start.
struct Losses {
  std::vector<DiskId> disks;  // in the volume until now, and missing or untrusted
  std::vector<DiskId> hosts;  // whose records are unknown
  std::vector<DiskId> untrusted;
};

// One case to a line. `guests` marks the homes of the lost hosts.
bool is_doomed(const Engine& engine, const Losses& losses, const std::vector<bool>& guests, CopyKey key) {
  const DiskId home = engine.table.copy(key).disk;
  if (contains(losses.untrusted, home)) return true;
  if (guests[home]) return true;
  if (!engine.member(home).in_service() && engine.table.unsynced(engine.table.extent_of(key))) return true;
  return std::ranges::any_of(losses.disks,
                             [&](DiskId disk) { return engine.membership.depends_on(disk, key); });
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
    } else if (contains(losses.untrusted, disk)) {
      why = "is an image from another time";
    } else if (contains(losses.hosts, disk)) {
      why = "has a log that cannot be trusted";
    } else if (engine.table.stale_on(disk) > 0 || engine.table.disk(disk).standing == Standing::out) {
      why = "is out of date";
    }
    if (!why.empty())
      text += fmt::format("{}disk {} {}", text.empty() ? "" : "; ", member->settings.name, why);
  }
  return "some data is on no disk that can be trusted: " + text;
}

// For a salvage, an extent keeps its doubtful copies if it has no other.
void spare_last_copies(const Engine& engine, std::vector<bool>& doomed) {
  const Table& table = engine.table;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    bool survives = !table.placed(extent);
    for (size_t i = 0; i < table.copies() && !survives; ++i)
      survives = engine.usable(table.key(extent, i)) && !doomed[table.key(extent, i)];
    for (size_t i = 0; i < table.copies() && !survives; ++i) doomed[table.key(extent, i)] = false;
  }
}

void judge(Engine& engine, const Losses& losses, std::vector<bool>& doomed) {
  // With n hosts lost, an extent that only records knew of may be gone without trace.
  const bool lost = losses.hosts.size() >= engine.table.copies() ||
                    !engine.membership.survives([&](CopyKey key) { return doomed[key]; });
  if (lost && !engine.settings.salvage) {
    throw Refusal(Refusal::Kind::conflict,
                  explain_loss(engine, losses) +
                      ". Bring back what is missing, or read what is left with `lull serve --salvage`");
  }
  if (!engine.settings.salvage) return;
  engine.failure = lost ? "salvaging; what is read may be out of date, since " + explain_loss(engine, losses)
                        : "salvaging; nothing is written";
  engine.events.add(Event::Level::warning, "salvage", "", engine.failure);
  spare_last_copies(engine, doomed);
}

void report(Engine& engine, const RollCall& roll, const Losses& losses, bool clean) {
  const auto warn = [&](const char* kind, DiskId disk, const std::string& message) {
    engine.events.add(Event::Level::warning, kind, engine.table.disk(disk).name, message);
  };
  if (!clean) {
    engine.events.add(
        Event::Level::warning, "recovery", "",
        fmt::format("the last stop was not clean; {} extents will have their copies made the same",
                    engine.table.unsynced_count()));
  }
  for (const auto& member : engine.members) {
    const DiskId disk = member->id;
    const size_t stale = engine.table.stale_on(disk);
    if (contains(losses.untrusted, disk)) {
      warn("disk-outdated", disk, "it is not as the volume left it, so all of it will be rebuilt");
    } else if (contains(roll.returning, disk)) {
      warn("disk-returned", disk, fmt::format("it is back, and {} extents will be copied to it", stale));
    } else if (!member->in_service() && engine.table.disk(disk).standing != Standing::removed) {
      warn("disk-missing", disk,
           fmt::format("{}; the volume runs without it. Bring it back, or use `lull replace`",
                       member->problem));
    } else if (contains(losses.hosts, disk)) {
      warn("log-damaged", disk, "its log is damaged; what it held will be rebuilt from the other copies");
    }
  }
}

// Decides which copies are current and which disks are in the volume from here on.
void reconcile(Engine& engine, const RollCall& roll, std::vector<DiskId> damaged_hosts, bool clean) {
  Table& table = engine.table;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    if (table.placed(extent) && table.dirty(extent)) table.set_unsynced(extent, true);
  }
  Losses losses{.hosts = std::move(damaged_hosts), .untrusted = roll.untrusted};
  for (DiskId disk; disk < table.disk_count(); ++disk) {
    if (table.disk(disk).standing != Standing::in || engine.member(disk).in_service()) continue;
    losses.disks.push_back(disk);
    if (!clean && !table.disk(disk).guests.empty() && !contains(losses.hosts, disk))
      losses.hosts.push_back(disk);
  }

  std::vector<bool> doomed = find_doomed(engine, losses);
  for (const DiskId disk : roll.returning) engine.member(disk).view.in_service = true;
  judge(engine, losses, doomed);
  engine.membership.make_stale([&](CopyKey key) { return doomed[key]; });
  if (engine.failed()) return;

  for (const DiskId disk : losses.disks) engine.membership.drop(disk);
  for (const DiskId host : losses.hosts) engine.hosting.end_as_host(host);
  for (const auto& member : engine.members) {
    if (!member->in_service()) continue;
    DiskEntry& entry = table.edit_disk(member->id);
    Label& label = member->label;
    entry.standing = Standing::in;
    entry.drops = label.drops = std::max(entry.drops, label.drops);
    entry.stamp = label.stamp = std::max(entry.stamp, label.stamp);
    label.areas = entry.areas;
    if (entry.guests.empty()) engine.logs.log(member->id).restart_empty();
  }
  engine.membership.hand_back_to_forerunners();
  report(engine, roll, losses, clean);
}

// Writes that were answered while a disk changed speed may be on the others alone, and a client's next
// flush has to cover them.
Task<> catch_up_lagging_disks(Engine& engine) {
  const Table& table = engine.table;
  const Cause cause{.what = "resync"};
  for (ExtentId extent; extent < table.extent_count() && table.unsynced_count() > 0; ++extent) {
    const auto lags = [&](DiskId disk) { return engine.member(disk).lagging; };
    if (table.unsynced(extent) && std::ranges::any_of(table.homes(extent), lags))
      co_await engine.copier.sync_now(extent, cause);
  }
}

}  // namespace

Task<Recovered> recover(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks,
                        bool will_write) {
  auto site = std::make_unique<Site>(environment, settings);
  Election election = co_await elect(*site, settings, std::move(disks), will_write && !settings.salvage);
  TableData& data = election.table.data;
  check_settings(settings, data.header);
  RollCall roll = call_roll(*site, election);
  election.arrivals.clear();

  const bool clean = std::exchange(data.header.clean, false);
  const std::vector<IndexEntry> saved_index = std::exchange(data.index, {});
  auto engine = std::make_unique<Engine>(std::move(site), std::move(settings), std::move(data),
                                         election.highest_version, std::move(roll.members));
  engine->volume_uuid = election.volume_uuid;
  std::vector<DiskId> damaged_hosts;
  if (clean) {
    load_saved_index(*engine, saved_index);
  } else {
    damaged_hosts = co_await recover_logs(*engine);
  }
  reconcile(*engine, roll, std::move(damaged_hosts), clean);
  co_return Recovered{.engine = std::move(engine), .was_clean = clean};
}

Task<Error> record_start(Engine& engine) {
  engine.site->on_failure = [&engine](Member& member) { engine.membership.on_failure(member); };
  const Error error = co_await engine.committer.commit();
  if (failed(error)) co_return error;
  co_await engine.committer.stamp_labels(true);
  co_await catch_up_lagging_disks(engine);
  co_return co_await engine.committer.commit();
}

}  // namespace lull
