#include "storage/volume/stopped.h"

#include "storage/base/refuse.h"
#include "storage/volume/upkeep.h"

namespace lull {

void require_all_disks(const Engine& engine) {
  for (const auto& member : engine.members) {
    if (member->in_service() || engine.table.is_removed(member->id())) continue;
    refuse_conflict("disk {} is out of service ({}). Bring it back or replace it, and then run this again",
                    member->name(), member->problem());
  }
}

Task<> start_and_drain(Recovered& recovered) {
  Engine& engine = *recovered.engine;
  Error error = co_await record_start(recovered);
  if (!failed(error)) {
    engine.background.push_back(engine.replayer.run());
    error = co_await engine.replayer.drain();
  }
  const Error stopped = co_await stop(engine);
  if (!failed(error) && !failed(stopped)) co_return;
  refuse_as(Refusal::Kind::unavailable,
            "the change was cut short, and lost nothing: {}. Run it again afterwards",
            engine.runtime.failed() ? engine.runtime.failure() : describe(failed(error) ? error : stopped));
}

}  // namespace lull
