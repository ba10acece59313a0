// How often each extent is asked for: an average in which old requests fade.
#pragma once

#include <vector>

#include "storage/policy/view.h"

namespace lull::pool {

class Popularity {
 public:
  explicit Popularity(double half_life_seconds);

  void update(const VolumeView& view);

  double per_second(ExtentId extent) const { return extents_[extent].per_second; }
  // How much time the rates are averaged over, and so how far ahead they are trusted.
  double watched_seconds() const { return watched_seconds_; }
  // The time that a disk is busy for each request to a copy on it, over the whole pool.
  double seconds_per_request() const { return copy_requests_ > 0 ? busy_seconds_ / copy_requests_ : 0; }

 private:
  struct Extent {
    float per_second = 0;
    uint32_t last_count = 0;
    bool written = false;
  };

  double memory_seconds_;  // what watched_seconds() grows to
  double watched_seconds_ = 0;
  std::vector<Extent> extents_;
  Time updated_{};
  Duration last_busy_{};
  double busy_seconds_ = 0;
  double copy_requests_ = 0;
};

}  // namespace lull::pool
