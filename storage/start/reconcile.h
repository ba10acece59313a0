// Decides which copies are current and which disks are in the volume from a start on. It changes the table in
// memory only. It throws a Refusal if data is lost, unless the settings tolerate that.
#pragma once

#include "storage/start/disk_match.h"
#include "storage/store/store.h"

namespace lull {

// Gives whether the volume was left in order: by a stop, or with every disk asleep and nothing half done.
bool reconcile(Store& store, const VolumeSettings& settings, const DiskMatch& match,
               std::vector<DiskId> damaged_hosts, bool clean);

}  // namespace lull
