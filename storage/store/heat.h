// How often something has happened lately: each time raises the level by one, and it halves every ten
// seconds.
#pragma once

#include <algorithm>

#include "storage/base/types.h"

namespace lull {

class Heat {
 public:
  void raise(Time now) {
    level_ = level(now) + 1;
    since_ = now - ((now - since_) % kHalfLife);
  }
  unsigned level(Time now) const { return level_ >> std::min<int64_t>((now - since_) / kHalfLife, 31); }

 private:
  static constexpr Duration kHalfLife = std::chrono::seconds(10);

  unsigned level_ = 0;
  Time since_{};
};

}  // namespace lull
