// Decides which copies are current and which disks are in the volume from a start on. It changes the table in
// memory only. It throws a Refusal if data is lost, unless the settings tolerate that.
#pragma once

#include "storage/start/disk_match.h"
#include "storage/store/store.h"

namespace lull {

void reconcile(Store& store, const VolumeSettings& settings, const DiskMatch& match,
               std::vector<DiskId> damaged_hosts, bool clean);

}  // namespace lull
