#include "policies/power/offload.h"

#include <fmt/format.h>

#include <algorithm>

#include "policies/power/choices.h"
#include "policies/power/log_hosts.h"
#include "policies/power/pool_controller.h"
#include "policies/power/sleeper.h"

namespace lull {
namespace {

class Offload final : public PowerPolicy {
 public:
  explicit Offload(const Params& params) : settings_(params), reads_(params), pool_(params) {
    if (params.has("awake")) hosts_sleep_ = false;  // only the controller counts disks
    if (params.has("hosts_sleep")) hosts_sleep_ = params.flag("hosts_sleep");
  }

  bool lets_reads_wait(const VolumeView& view, const LayoutPolicy& layout) const override {
    return !PoolController::controls(layout) || hosts_sleep_.value_or(!view.log_disks().empty());
  }

  std::string advice(const VolumeView& view, const LayoutPolicy& layout) const override {
    const auto works = [&](DiskId disk) { return view.disk(disk).in_service; };
    const auto can_sleep = [&](DiskId disk) {
      return reaches(view.disk(disk), Speed::standby) || reaches(view.disk(disk), Speed::parked);
    };
    const int64_t lacking =
        static_cast<int64_t>(count_lanes(view, layout)) - std::ranges::count_if(view.log_disks(), works);
    if (lacking <= 0 || !lets_reads_wait(view, layout) || std::ranges::none_of(view.data_disks(), can_sleep))
      return "";
    if (lacking == 1)
      return "one hard disk stays up while writes come; another SSD, as a `log` disk, would let it sleep";
    return fmt::format(
        "{0} hard disks stay up while writes come; another SSD, as a `log` disk, would let one of them sleep",
        lacking);
  }

  void decide(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) override {
    layout_ = &layout;
    const bool was_on_pool = std::exchange(on_pool_, !lets_reads_wait(view, layout));
    if (was_on_pool != on_pool_) sleepers_.clear();
    if (on_pool_) return pool_.decide(view, layout, orders);
    hosts_ = choose_log_hosts(view, layout);
    sleepers_.resize(view.disk_count(), Sleeper(settings_));
    for (DiskId id; id < view.disk_count(); ++id) {
      const DiskView& disk = view.disk(id);
      const DiskView* host = hosts_[id] ? &view.disk(*hosts_[id]) : nullptr;
      if (disk.in_service) orders.disks[id] = sleepers_[id].decide(disk, host, view.now());
    }
  }

  void preview(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) override {
    if (!lets_reads_wait(view, layout)) return pool_.preview(view, layout, orders);
    decide(view, layout, orders);
  }

  std::optional<DiskId> log_for(const VolumeView& view, DiskId home) override {
    if (on_pool_) return pool_.log_for(view, home);
    const bool is_asleep = !serves_io(view.disk(home).speed);
    if (is_asleep && !host_of(home) && layout_ != nullptr)
      hosts_ = choose_log_hosts(view, *layout_);  // one may have woken
    const std::optional<DiskId> host = host_of(home);
    if (!host || (view.disk(home).awake() && (home >= sleepers_.size() || !sleepers_[home].diverted())))
      return std::nullopt;
    const DiskView& state = view.disk(*host);
    return (state.awake() || (is_asleep && serves_io(state.speed))) && view.can_host(*host, home)
               ? host
               : std::nullopt;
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
  std::optional<bool> hosts_sleep_;
  const LayoutPolicy* layout_ = nullptr;
  bool on_pool_ = false;                      // and under its controller
  std::vector<std::optional<DiskId>> hosts_;  // by DiskId, as of the last decision
  std::vector<Sleeper> sleepers_;             // by DiskId
};

}  // namespace

PowerEntry offload_power() {
  std::vector<ParamSpec> specs = IdleSettings::specs();
  specs.push_back(Concentrator::spec());
  specs.push_back({.name = "hosts_sleep",
                   .type = ParamSpec::Type::flag,
                   .help = "In a pool, every disk may sleep. By default it may if the volume has a log disk, "
                           "and `awake` is not set"});
  std::ranges::copy(pool_controller_params(), std::back_inserter(specs));
  return {
      {.name = "offload",
       .summary = "Disks that nobody reads sleep, and their writes go to a log on an awake disk",
       .params = specs,
       .advise = advise_on_pool_controller},
      [](const Params& params) -> std::unique_ptr<PowerPolicy> { return std::make_unique<Offload>(params); }};
}

}  // namespace lull
