// Disks that join, come back or begin to leave while the volume is served. The caller runs one of these at a
// time. Each throws a Refusal if it cannot be done, and the volume then has the disks that it had.
#pragma once

#include "storage/start/examined_disk.h"
#include "storage/store/store.h"

namespace lull {

// Gives a disk its first label, in memory. Wipes other formats' signatures, and sets space aside so that a
// full file system does not stop commits.
Task<Error> prepare_disk(Member& member, uint64_t volume_uuid, const DiskEntry& entry);

// `returned` has the label of `disk`, which is out of service.
Task<> take_back(Store& store, DiskId disk, ExaminedDisk& returned);
// Overwrites the disk. One that it replaces gives it its position and begins to leave.
Task<DiskId> join(Store& store, uint64_t volume_uuid, FoundDisk found, std::optional<DiskId> replaced);
void begin_removal(Store& store, DiskId disk);

// With parity, how much the disks hold is not known while one of them is leaving.
void require_columns_settled(const Table& table);

std::vector<DiskRoom> rooms_of(const Table& table, std::optional<DiskId> without);  // the data disks'

}  // namespace lull
