#include "storage/volume/engine.h"

namespace lull {

Engine::Engine(std::unique_ptr<Foundation> base, VolumeSettings given, TableData stored, uint64_t version)
    : Store(std::move(base), given, std::move(stored), version), settings(std::move(given)) {
  runtime.signals() = {.replay_may_proceed = [this] { replayer.poke(); },
                       .copies_need_work = [this] { mender.poke(); },
                       .damage_suspected = [this] { mender.look_again(); },
                       .urgency_changed = [this] { reservations.update(); }};
}

}  // namespace lull
