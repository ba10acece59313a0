// Sweeps in address order, in batches, and goes to the oldest request once it is overdue: the BID paper's
// Deadline, with Linux's defaults.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

DispatchEntry deadline_dispatch();

}  // namespace lull
