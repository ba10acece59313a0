#include "policies/power/always_on.h"

#include "storage/policy/power.h"

namespace lull {
namespace {

class AlwaysOn final : public PowerPolicy {
 public:
  void decide(const VolumeView& /*view*/, const LayoutPolicy& /*layout*/, PowerOrders& orders) override {
    for (DiskOrder& order : orders.disks) order = {.speed = Speed::high};
  }
};

}  // namespace

PowerEntry always_on_power() {
  return {{.name = "always-on", .summary = "Every disk stays at full speed"},
          [](const Params&) -> std::unique_ptr<PowerPolicy> { return std::make_unique<AlwaysOn>(); }};
}

}  // namespace lull
