// Decides which copies are current and which disks are in the volume from a start on.
#pragma once

#include "storage/start/roll_call.h"

namespace lull {

struct Engine;

// Changes the table in memory. Throws a Refusal if data is lost, unless the settings tolerate that.
void reconcile(Engine& engine, const RollCall& roll, std::vector<DiskId> damaged_hosts, bool clean);

}  // namespace lull
