// The engine's background tasks: starting them, the work that is due every second, and stopping in order.
#pragma once

#include "storage/base/error.h"
#include "storage/base/task.h"

namespace lull {

struct Engine;

void start_upkeep(Engine& engine);
// Nothing uses the engine afterwards.
Task<Error> stop(Engine& engine);

}  // namespace lull
