// What the commands that change a stopped volume share. Each throws a Refusal.
#pragma once

#include "storage/volume/start.h"

namespace lull {

void require_all_disks(const Engine& engine);

// Starts the volume, empties its logs and stops it.
Task<> start_and_drain(Recovered& recovered);

}  // namespace lull
