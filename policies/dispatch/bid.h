// Bulk I/O Dispatch (Mishra and Somani): stages requests by stream and gives each stream the disk in bulk.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

DispatchEntry bid_dispatch();

}  // namespace lull
