// Each disk of a set holds a copy. With more disks than copies, the volume is striped over the sets.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

LayoutEntry mirror_layout();

}  // namespace lull
