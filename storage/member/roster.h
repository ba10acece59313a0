// Disks that join, come back or leave while the volume is served. Those that an admin asks for throw a
// Refusal, and run one at a time.
#pragma once

#include "storage/format/table_data.h"
#include "storage/member/member.h"
#include "storage/policy/layout.h"

namespace lull {

struct Engine;
struct Arrival;

Label first_label(uint64_t volume_uuid, const DiskEntry& entry);
// Wipes other formats' signatures, and sets space aside so that a full file system does not stop commits.
Task<Error> prepare_disk(Member& member);

// The arrival has the label of `disk`, which is out of service.
Task<> readmit(Engine& engine, DiskId disk, Arrival& arrival);
// Overwrites the disk. A `forerunner` gives it its position and begins to leave.
Task<DiskId> enrol(Engine& engine, FoundDisk found, std::optional<DiskId> forerunner);
void begin_removal(Engine& engine, DiskId disk);
// Removes the leaving disks that hold nothing any more. True if there was one.
Task<bool> dismiss_emptied_disks(Engine& engine);

std::vector<DiskRoom> rooms_of(const Engine& engine, std::optional<DiskId> without);  // the data disks'

}  // namespace lull
