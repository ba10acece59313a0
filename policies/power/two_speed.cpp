#include "policies/power/two_speed.h"

namespace lull {

void TwoSpeed::decide(const VolumeView& view, const LayoutPolicy& /*layout*/, PowerOrders& orders) {
  for (const DiskId id : epochs_.begin(view, orders)) {
    const DiskView& disk = view.disk(id);
    orders.disks[id].speed = epochs_.select_speed(disk, epochs_.utilisation(id).in(disk.mode), view.now());
  }
}

PowerEntry two_speed_power() {
  return {{.name = "two-speed",
           .summary = "Two-speed disks slow down when lightly used",
           .params = Epochs::specs(),
           .advise = Epochs::advise},
          [](const Params& params) -> std::unique_ptr<PowerPolicy> {
            return std::make_unique<TwoSpeed>(params);
          }};
}

}  // namespace lull
