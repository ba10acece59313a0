#include "storage/volume/start.h"

#include <algorithm>

#include "storage/start/reconcile.h"
#include "storage/store/recovery.h"

namespace lull {
namespace {

// Writes that were answered while a disk changed speed may be on the others alone, and a client's next
// flush has to cover them.
Task<> catch_up_lagging_disks(Engine& engine) {
  const Table& table = engine.table;
  const Cause cause{.what = "resync"};
  for (ExtentId extent; extent < table.extent_count() && table.unsynced_count() > 0; ++extent) {
    const auto lags = [&](DiskId disk) { return engine.members[disk].steering().lagging(); };
    if (table.unsynced(extent) && std::ranges::any_of(table.homes(extent), lags))
      co_await engine.copier.sync_now(extent, cause);
  }
}

// A journal vouches for itself, so one on a disk that has been dropped since is as good as any.
Task<> load_journals(Engine& engine, DiskMatch& match) {
  for (const DiskId disk : match.set_aside) engine.members[disk].set_aside(false);
  co_await engine.row_writer.load_journals();
  std::erase_if(match.set_aside, [&](DiskId disk) { return !engine.members[disk].in_service(); });
  for (const DiskId disk : match.set_aside) engine.members[disk].set_aside(true);
}

// So that, however many starts are cut short, either of a disk's labels will do if the other decays. A commit
// may overwrite the table that the older one names, and takes the newer one's stamp.
Task<> even_out_labels(Members& members, const std::vector<DiskId>& uneven) {
  std::vector<Task<Error>> writes;
  for (const DiskId disk : uneven) {
    if (members[disk].in_service())
      writes.push_back(members[disk].write_label(members[disk].label(), {.what = "label"}));
  }
  co_await all(std::move(writes));
}

}  // namespace

Task<Recovered> recover(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks,
                        bool will_write, std::shared_ptr<History> history,
                        std::function<void(TableData&)> convert) {
  auto base = std::make_unique<Foundation>(std::move(environment), settings.power_limits, std::move(history));
  TableChoice choice = co_await choose_table(base->runtime, base->members, settings, std::move(disks),
                                             will_write && !settings.salvage);
  TableData& data = choice.table.data;
  check_settings(settings, data.header);
  if (convert) convert(data);
  DiskMatch match = match_disks(base->runtime.events(), base->members, choice);
  choice.disks.clear();

  const bool clean = std::exchange(data.header.clean, false);
  const std::vector<IndexEntry> saved_index = std::exchange(data.index, {});
  auto engine = std::make_unique<Engine>(std::move(base), settings, std::move(data), choice.highest_version);
  engine->volume_uuid = choice.volume_uuid;
  if (engine->table.header().undo.is_pending()) co_await load_journals(*engine, match);
  std::vector<DiskId> damaged_hosts;
  if (clean) {
    restore_index(*engine, saved_index);
  } else {
    damaged_hosts = co_await recover_logs(*engine, settings.tolerates_loss());
  }
  const bool in_order = reconcile(*engine, settings, match, std::move(damaged_hosts), clean);
  co_return Recovered{.engine = std::move(engine),
                      .was_clean = clean,
                      .was_in_order = in_order,
                      .table_version = choice.table.version,
                      .match = std::move(match)};
}

Task<Error> record_start(Recovered& recovered) {
  Engine& engine = *recovered.engine;
  engine.membership.watch_members();
  if (engine.settings.accept_loss || !engine.settings.keep_disk.empty()) engine.table.note_cache_saved(0, 0);
  co_await even_out_labels(engine.members, recovered.match.uneven);
  Error error = co_await engine.committer.commit();
  if (failed(error)) co_return error;
  for (DiskId host; host < engine.table.disk_count(); ++host) co_await engine.logs[host].erase_leftovers();
  co_await catch_up_lagging_disks(engine);
  co_await engine.cache.load();
  co_await even_out_labels(engine.members, recovered.match.uneven_until_commit);
  co_await engine.committer.stamp_labels(true);
  error = co_await engine.committer.commit();
  if (failed(error)) co_return error;
  co_await engine.committer.stamp_labels(false);  // twice; see Label::has_served_since
  co_return co_await engine.committer.commit();
}

}  // namespace lull
