// Moves that put the pool right after its disks or its size have changed: they part copies that had to
// share a group, and free room where the unwritten extents will need it.
#pragma once

#include <tuple>

#include "policies/layout/pool/inventory.h"

namespace lull::pool {

class Upkeep {
 public:
  std::vector<Move> plan(const VolumeView& view, const Rules& rules);

 private:
  std::tuple<size_t, size_t, size_t> shape_;  // disks, usable disks and extents at the last look
  Time next_look_{};
};

}  // namespace lull::pool
