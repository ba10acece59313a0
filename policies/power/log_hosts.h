// Which awake disk takes the writes of each disk that sleeps.
#pragma once

#include <optional>
#include <vector>

#include "storage/policy/layout.h"

namespace lull {

// By DiskId: a `log` disk if one may, otherwise the data disk that has been awake longest. A disk has none
// if it is that disk itself, or if no host would keep its copies apart.
std::vector<std::optional<DiskId>> choose_log_hosts(const VolumeView& view, const LayoutPolicy& layout);

size_t count_lanes(const VolumeView& view, const LayoutPolicy& layout);  // each needs a host of its own

}  // namespace lull
