// A baseline of the LogStore paper: each disk's speed follows its utilisation, with no log.
#pragma once

#include "policies/power/epochs.h"
#include "storage/policy/registry.h"

namespace lull {

class TwoSpeed : public PowerPolicy {
 public:
  explicit TwoSpeed(const Params& params) : epochs_(params) {}

  void decide(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) override;

 private:
  Epochs epochs_;
};

PowerEntry two_speed_power();

}  // namespace lull
