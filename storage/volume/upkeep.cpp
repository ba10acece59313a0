#include "storage/volume/upkeep.h"

#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr Duration kTick = std::chrono::seconds(1);
constexpr Duration kIntentKept = std::chrono::seconds(30);
constexpr Duration kSumsKept = std::chrono::minutes(2);  // unwritten, in a region that is never quiet
constexpr uint64_t kTicksPerTidy = 5;

// Keeps what a crash would have to resync small. It wakes no disk.
Task<> tidy(Engine& engine) {
  const InFlight::Ticket ticket(engine.runtime.operations());
  const TableHeader& header = engine.table.header();
  engine.logs.raise_quiet_fences();
  const bool old_changes = engine.table.has_changes();
  engine.hosting.narrow_logged_ranges(engine.index);
  co_await engine.intents.sweep(kIntentKept);
  co_await engine.sums.write_back_all(kSumsKept);
  if (engine.redundancy.is_redundant() && header.settled_sequence < header.last_sequence)
    co_await engine.flusher.settle();
  if (old_changes && engine.table.has_changes() && !engine.committer.would_wake_a_disk()) {
    co_await engine.committer.commit(Urgency::background);
  }
  for (DiskId disk; disk < engine.members.size() && engine.runtime.running(); ++disk) {
    if (!engine.members[disk].stays_awake() || !engine.committer.spare_table_is_due(disk)) continue;
    RowWriter::Turn turn(engine.row_writer);  // between two updates
    const Error error = co_await turn.begin(Urgency::background);
    if (!failed(error)) co_await engine.committer.renew_spare_table(disk);
  }
}

Task<> tick(Engine& engine) {
  Task<> tidying;
  Task<> trimming;
  for (uint64_t ticks = 1; !engine.runtime.stopping(); ++ticks) {
    co_await engine.runtime.rest_until(engine.runtime.now() + kTick);
    for (const auto& member : engine.members) member->spindle().sample_load();
    if (!engine.runtime.running()) continue;
    engine.watchdog.check();
    engine.reservations.update();
    engine.replayer.poke();
    engine.placer.free_vacated_slots();
    if (engine.table.header().elastic && engine.moves.empty())
      engine.mender.request(engine.policies.layout().plan_moves(engine.view));
    if (ticks % kTicksPerTidy == 0 && tidying.done()) tidying = tidy(engine);
    if (!engine.trims.empty() && trimming.done())
      trimming = engine.front.catch_up_on_trims(engine.index.erasures());
    if (engine.table.header().scrub_is_patient) engine.mender.look_again();
  }
  if (!trimming.done()) co_await trimming;
}

// Marks the volume as stopped in order on the disks that are awake. Those that sleep were left in order.
Task<Error> leave_clean(Engine& engine) {
  co_await engine.intents.sweep(Duration::zero());
  co_await engine.sums.write_back_all();
  co_await engine.flusher.settle();
  co_await engine.cache.save();
  if (engine.runtime.failed()) co_return Error::io;
  // A stamp is raised only if enough disks can take the commit that follows.
  const bool stamps = !engine.committer.would_wake_a_disk();
  if (!stamps && engine.committer.spinning_disks() == 0) co_return Error::none;
  if (stamps) {
    co_await engine.committer.stamp_labels(false);  // twice; see Label::has_served_since
    const Error error = co_await engine.committer.commit();
    if (failed(error)) co_return error;
  }
  for (const auto& member : engine.members) {
    Log& log = engine.logs[member->id()];
    if (member->in_service()) log.restart(log.tail(), log.head());
  }
  if (stamps) co_await engine.committer.stamp_labels(false);
  co_return co_await engine.committer.commit_clean();
}

}  // namespace

void start_upkeep(Engine& engine) {
  engine.background.push_back(tick(engine));
  if (engine.settings.salvage) return;
  engine.background.push_back(engine.replayer.run());
  engine.background.push_back(engine.mender.run());
  engine.background.push_back(engine.governor.run());
  engine.background.push_back(engine.cache.run());
  engine.background.push_back(engine.fetcher.run());
}

Task<Error> stop(Engine& engine) {
  co_await engine.requests.wait_for_all();
  co_await engine.flusher.writes().wait_for_all();
  engine.runtime.begin_stop();
  engine.reservations.update();
  engine.replayer.poke();
  engine.mender.poke();
  engine.governor.poke();
  engine.fetcher.poke();
  for (Task<>& task : engine.background) co_await task;
  co_await engine.commands.wait_for_all();
  co_await engine.runtime.operations().wait_for_all();
  if (engine.settings.salvage) co_return Error::none;
  const Error error = co_await leave_clean(engine);
  co_await engine.runtime.operations().wait_for_all();
  co_await engine.runtime.loop().yield();  // for those who waited for the last of them
  co_return error;
}

}  // namespace lull
