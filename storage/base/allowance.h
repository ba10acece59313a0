// Something that may be spent at so much a day. It refills steadily, and holds a day's worth at most.
#pragma once

#include <algorithm>

#include "storage/base/types.h"

namespace lull {

class Allowance {
 public:
  Allowance(double per_day, Time now) : per_day_(per_day), left_(per_day), since_(now) {}

  double per_day() const { return per_day_; }
  double left(Time now) const {
    return std::min(std::max(per_day_, 1.0), left_ + (per_day_ * to_seconds(now - since_) / kSecondsPerDay));
  }
  void spend(double amount, Time now) { set(left(now) - amount, now); }  // it may go into debt
  void limit(double most, Time now) { set(std::min(left(now), most), now); }

 private:
  void set(double left, Time now) {
    left_ = left;
    since_ = now;
  }

  double per_day_;
  double left_;
  Time since_;
};

}  // namespace lull
