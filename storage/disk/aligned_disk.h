// Gives any byte alignment to a disk that takes only whole sectors.
#pragma once

#include <memory>

#include "storage/base/loop.h"
#include "storage/disk/disk.h"

namespace lull {

// `inner` sees offsets and lengths that are multiples of its sector, and buffers whose addresses are
// multiples of `memory_bytes`. Its size must be whole sectors.
std::shared_ptr<Disk> align_disk(Loop& loop, std::shared_ptr<Disk> inner, size_t memory_bytes);

}  // namespace lull
