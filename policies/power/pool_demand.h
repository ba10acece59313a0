// How many of a pool's disks the clients' load needs. It rises within seconds, and falls only after a wait.
#pragma once

#include <optional>

#include "storage/policy/view.h"

namespace lull {

class PoolDemand {
 public:
  // Without `idle_seconds`, the wait doubles whenever the load comes back soon after a fall.
  PoolDemand(double busy_share, std::optional<double> idle_seconds);

  size_t disks_needed(const VolumeView& view, size_t at_least);
  // With no history to go by: from the mean load since the volume was opened.
  size_t disks_needed_on_average(const VolumeView& view) const;

 private:
  size_t disks_for(double busy_disks) const;
  void rise(Time now, size_t disks);

  double busy_share_;
  bool adaptive_;
  Duration wait_;

  std::optional<size_t> needed_;
  Time sampled_{};
  Duration sampled_busy_{};
  Time waiting_since_{};
  double peak_ = 0;  // busy disks, since then
  std::optional<Time> fell_;
};

}  // namespace lull
