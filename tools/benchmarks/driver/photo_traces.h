// Synthetic reads of photos, shaped by the figures in section 4 of Okoshi, Hasebe and Kato.
#pragma once

#include <vector>

#include "storage/base/random.h"

namespace lull {

// The hours after its upload at which a photo is read, in order.
using PhotoTrace = std::vector<double>;

// 20,000 traces of `hours` each. `old_photo_load` multiplies the rate of reads after hour 200.
std::vector<PhotoTrace> make_photo_traces(Random& random, double hours, double old_photo_load);

}  // namespace lull
