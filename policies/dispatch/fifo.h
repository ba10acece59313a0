// Arrival order, with adjoining requests merged: the BID paper's Noop.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

DispatchEntry fifo_dispatch();

}  // namespace lull
