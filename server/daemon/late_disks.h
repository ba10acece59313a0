// At boot, drives appear one by one. A start waits for them, so that it neither fails nor serves degraded.
#pragma once

#include "server/daemon/disk_finder.h"
#include "server/daemon/process.h"

namespace lull {

// `disks` are the config's, as they were first found; those that appear meanwhile are filled in. Waits, for
// `volume.wait_for_disks_seconds` at most, while a disk is absent that was in service when the volume last
// ran, whether or not the config lists it. Ends early when `stop` is received. Writes nothing.
Task<> await_late_disks(Loop& loop, const Config& config, DiskFinder& finder, const StopSignal& stop,
                        std::vector<FoundDisk>& disks);

}  // namespace lull
