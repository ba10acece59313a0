// Works out a new volume's extents and where everything goes on each disk. It reads only the disks' traits,
// and throws a Refusal if they do not suit the settings.
#pragma once

#include "storage/api/settings.h"
#include "storage/table/table.h"

namespace lull {

constexpr size_t kSpareDiskEntries = 16;  // ids are not reused, so each replacement takes one

// A table with no extent placed, and the disks in the order given, without identities.
TableData plan_table(const Registry& registry, const VolumeSettings& settings,
                     const std::vector<FoundDisk>& disks);

// For one disk. A log of the default size gives way, as far as it can, to `wanted_slots`.
DiskEntry plan_disk(const FoundDisk& disk, const TableHeader& header, double log_share,
                    uint64_t wanted_slots);

// A stripe or a mirror takes no further disks, but can use larger ones.
inline bool can_use_more_room(const TableHeader& header) {
  return header.can_grow() || header.stripe_sets > 0;
}
bool table_has_room(const Table& table, size_t disks, size_t extents);
uint64_t rounded_size(uint64_t size_bytes);  // up to whole 512-byte sectors
// Copies what the table keeps of a disk's settings.
void note_settings(DiskEntry& entry, const DiskSettings& settings);

}  // namespace lull
