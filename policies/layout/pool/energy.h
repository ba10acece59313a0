// The estimates behind the exchange's energy test.
#pragma once

#include "storage/policy/view.h"

namespace lull::pool {

// Mean power of a disk that gets requests at random at this rate, and sleeps when it has been idle for its
// own `idle_seconds`, or else for the model's break-even time. The requests' own energy is left out.
double watts_at_rate(const DiskView& disk, double requests_per_second);

// Beyond what the disk would have used anyway: to be awake for an exchange, and to read or write one extent.
double joules_to_join(const DiskView& disk);
double joules_to_copy(const DiskView& disk, uint64_t extent_bytes, double requests_per_second);

}  // namespace lull::pool
