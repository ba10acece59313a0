// Tells a client which ranges are holes. It needs no I/O. Where it cannot be sure, it says data.
#pragma once

#include "storage/api/request.h"
#include "storage/redundancy/redundancy.h"

namespace lull {

// At most `max_runs` runs from `offset`, which cover `length` or less. The range lies within the volume.
std::vector<Allocation> find_allocation(const Table& table, const LogIndex& index,
                                        const Redundancy& redundancy, VolumeOffset offset, uint64_t length,
                                        size_t max_runs);

}  // namespace lull
