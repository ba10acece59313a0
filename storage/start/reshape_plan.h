// Changes to a stopped volume's shape that move no copy: more slots on a disk that has been enlarged, and a
// mirror that becomes a pool.
#pragma once

#include "storage/format/table_data.h"

namespace lull {

// The areas of a data disk in format 2 that now has `disk_bytes`, or nothing if it would gain no slot. The
// slots run on to the new end. The sums and the last label lie wholly beyond the old end, so the disk is
// intact under its old areas until a new slot is written.
std::optional<DiskAreas> enlarged_areas(const TableHeader& header, const DiskEntry& entry,
                                        uint64_t disk_bytes);

// Only a mirror of one set has each extent's bytes in a row, as a pool has.
bool can_become_pool(const TableHeader& header);
void make_pool(TableData& data);

}  // namespace lull
