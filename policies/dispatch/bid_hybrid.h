// BID-Hybrid: `bid`, with the writes of streams that do not pack into large requests sent to a `log` disk.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

DispatchEntry bid_hybrid_dispatch();

}  // namespace lull
