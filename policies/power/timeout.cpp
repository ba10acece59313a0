#include "policies/power/timeout.h"

#include "policies/power/idle_timer.h"
#include "storage/policy/power.h"

namespace lull {
namespace {

class Timeout final : public PowerPolicy {
 public:
  explicit Timeout(const Params& params) : settings_(params) {}

  void decide(const VolumeView& view, const LayoutPolicy& /*layout*/, PowerOrders& orders) override {
    const Time now = view.now();
    timers_.resize(view.disk_count(), IdleTimer(settings_));
    for (DiskId id; id < view.disk_count(); ++id) {
      const DiskView& disk = view.disk(id);
      if (disk.in_service) orders.disks[id].speed = timers_[id].advise(disk, last_busy(disk, now), now);
    }
  }

  bool lets_reads_wait(const VolumeView& /*view*/, const LayoutPolicy& /*layout*/) const override {
    return true;
  }

 private:
  IdleSettings settings_;
  std::vector<IdleTimer> timers_;  // by DiskId
};

}  // namespace

PowerEntry timeout_power() {
  return {
      {.name = "timeout", .summary = "Idle disks park, then go to standby", .params = IdleSettings::specs()},
      [](const Params& params) -> std::unique_ptr<PowerPolicy> { return std::make_unique<Timeout>(params); }};
}

}  // namespace lull
