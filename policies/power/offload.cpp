#include "policies/power/offload.h"

#include <algorithm>

#include "policies/power/choices.h"
#include "policies/power/log_hosts.h"
#include "policies/power/pool_controller.h"
#include "policies/power/sleeper.h"

namespace lull {
namespace {

class Offload final : public PowerPolicy {
 public:
  explicit Offload(const Params& params) : settings_(params), reads_(params), pool_(params) {}

  void decide(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) override {
    on_pool_ = PoolController::controls(layout);
    if (on_pool_) return pool_.decide(view, layout, orders);
    hosts_ = choose_log_hosts(view);
    sleepers_.resize(view.disk_count(), Sleeper(settings_));
    for (DiskId id; id < view.disk_count(); ++id) {
      const DiskView& disk = view.disk(id);
      const DiskView* host = hosts_[id] ? &view.disk(*hosts_[id]) : nullptr;
      if (disk.in_service) orders.disks[id] = sleepers_[id].decide(disk, host, view.now());
    }
  }

  void preview(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) override {
    if (PoolController::controls(layout)) return pool_.preview(view, layout, orders);
    decide(view, layout, orders);
  }

  std::optional<DiskId> log_for(const VolumeView& view, DiskId home) override {
    if (on_pool_) return pool_.log_for(view, home);
    const std::optional<DiskId> host = host_of(home);
    if (!host || (view.disk(home).awake() && !sleepers_[home].diverted())) return std::nullopt;
    return view.disk(*host).awake() && view.can_host(*host, home) ? host : std::nullopt;
  }

  // A disk with no host stays up for its writes anyway.
  std::optional<DiskId> read_from(const VolumeView& view, std::span<const DiskId> disks) override {
    if (on_pool_) return pool_.read_from(view, disks);
    const auto rank = [&](DiskId disk) { return std::pair(host_of(disk).has_value(), disk); };
    return reads_.choose(view, disks, std::ranges::min(disks, {}, rank));
  }

 private:
  std::optional<DiskId> host_of(DiskId home) const {
    return home < hosts_.size() ? hosts_[home] : std::nullopt;
  }

  IdleSettings settings_;
  Concentrator reads_;
  PoolController pool_;
  bool on_pool_ = false;
  std::vector<std::optional<DiskId>> hosts_;  // by DiskId, as of the last decision
  std::vector<Sleeper> sleepers_;             // by DiskId
};

}  // namespace

PowerEntry offload_power() {
  std::vector<ParamSpec> specs = IdleSettings::specs();
  specs.push_back(Concentrator::spec());
  std::ranges::copy(pool_controller_params(), std::back_inserter(specs));
  return {
      {.name = "offload",
       .summary = "Disks that nobody reads sleep, and their writes go to a log on an awake disk",
       .params = specs,
       .advise = advise_on_pool_controller},
      [](const Params& params) -> std::unique_ptr<PowerPolicy> { return std::make_unique<Offload>(params); }};
}

}  // namespace lull
