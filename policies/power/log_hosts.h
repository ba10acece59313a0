// Which awake disk takes the writes of each disk that sleeps.
#pragma once

#include <optional>
#include <vector>

#include "storage/policy/view.h"

namespace lull {

// By DiskId: a `log` disk if one may, otherwise the data disk that has been awake longest. A disk has none
// if it is that disk itself, or if no host would keep its copies apart.
std::vector<std::optional<DiskId>> choose_log_hosts(const VolumeView& view);

}  // namespace lull
