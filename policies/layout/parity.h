// The largest disks hold parity for the others, which may be of any sizes. See docs/parity.md.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

LayoutEntry parity_layout();

}  // namespace lull
