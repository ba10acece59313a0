#include "storage/start/start.h"

#include <algorithm>

#include "storage/log/recovery.h"
#include "storage/start/reconcile.h"

namespace lull {
namespace {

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

// So that, however many starts are cut short, a disk's two labels are never more than one stamp apart.
Task<> even_out_labels(Engine& engine) {
  std::vector<Task<Error>> writes;
  for (const auto& member : engine.members) {
    if (member->in_service() && member->labels != LabelPair::same)
      writes.push_back(member->write_label({.what = "label"}));
  }
  co_await all(std::move(writes));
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
  Error error = co_await engine.committer.commit();
  if (failed(error)) co_return error;
  co_await catch_up_lagging_disks(engine);
  co_await even_out_labels(engine);
  co_await engine.committer.stamp_labels(true);
  error = co_await engine.committer.commit();
  if (failed(error)) co_return error;
  co_await engine.committer.stamp_labels(false);  // see Label::has_outrun
  co_return co_await engine.committer.commit();
}

}  // namespace lull
