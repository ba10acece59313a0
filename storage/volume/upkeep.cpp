#include "storage/volume/upkeep.h"

#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr Duration kTick = std::chrono::seconds(1);
constexpr Duration kIntentKept = std::chrono::seconds(30);
constexpr uint64_t kTicksPerTidy = 5;

// Keeps what a crash would have to resync small. It wakes no disk.
Task<> tidy(Engine& engine) {
  const InFlight::Ticket ticket(engine.operations);
  const TableHeader& header = engine.table.header();
  for (const auto& member : engine.members) engine.logs.log(member->id).raise_fence_if_quiet();
  const bool old_changes = engine.table.changes() > 0;
  co_await engine.intents.sweep(kIntentKept);
  if (header.copies > 1 && header.settled_sequence < header.last_sequence) co_await engine.flusher.settle();
  if (old_changes && engine.table.changes() > 0 && !engine.committer.would_wake_a_disk()) {
    co_await engine.committer.commit(Urgency::background);
  }
}

Task<> tick(Engine& engine) {
  Task<> tidying;
  for (uint64_t ticks = 1; !engine.stopping; ++ticks) {
    co_await engine.stopped.wait_until(engine.loop.now() + kTick);
    for (const auto& member : engine.members) {
      Meter& meter = member->spindle.meter;
      if (meter.sample_due(engine.loop.now())) meter.sample(engine.loop.now(), member->load().busy);
    }
    if (engine.stopping || engine.failed()) continue;
    engine.router.update_holds();
    engine.replayer.poke();
    engine.placer.collect_freed_slots();
    if (engine.table.header().elastic && engine.mender.moves_pending() == 0)
      engine.mender.request(engine.layout->plan_moves(engine.view));
    if (ticks % kTicksPerTidy == 0 && tidying.done()) tidying = tidy(engine);
  }
}

// If that would wake a disk, the next start recovers as after a crash, and loses nothing.
Task<Error> leave_clean(Engine& engine) {
  co_await engine.intents.sweep(Duration::zero());
  co_await engine.flusher.settle();
  if (engine.failed()) co_return Error::io;
  if (engine.committer.would_wake_a_disk()) co_return Error::none;
  co_await engine.committer.stamp_labels(false);  // twice; see Label::has_outrun
  const Error error = co_await engine.committer.commit();
  if (failed(error)) co_return error;
  for (const auto& member : engine.members) {
    Log& log = engine.logs.log(member->id);
    if (member->in_service()) log.restart(log.tail(), log.head());
  }
  co_await engine.committer.stamp_labels(false);
  co_return co_await engine.committer.commit_clean();
}

}  // namespace

void start_upkeep(Engine& engine) {
  engine.background.push_back(tick(engine));
  if (engine.settings.salvage) return;
  engine.background.push_back(engine.replayer.run());
  engine.background.push_back(engine.mender.run());
  engine.background.push_back(engine.governor.run());
}

Task<Error> stop(Engine& engine) {
  co_await engine.requests.wait_for_all();
  co_await engine.writer.in_flight().wait_for_all();
  engine.stopping = true;
  engine.stopped.notify();
  engine.router.update_holds();
  engine.replayer.poke();
  engine.mender.poke();
  engine.governor.poke();
  for (Task<>& task : engine.background) co_await task;
  co_await engine.commands.wait_for_all();
  co_await engine.operations.wait_for_all();
  if (engine.settings.salvage) co_return Error::none;
  const Error error = co_await leave_clean(engine);
  co_await engine.operations.wait_for_all();
  co_await engine.loop.yield();  // for those who waited for the last of them
  co_return error;
}

}  // namespace lull
