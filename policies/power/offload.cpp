#include "policies/power/offload.h"

#include <algorithm>
#include <cmath>

#include "policies/power/choices.h"
#include "policies/power/idle_timer.h"
#include "policies/power/log_hosts.h"
#include "policies/power/pool_controller.h"
#include "storage/policy/power.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

constexpr Duration kQuiet = 1s;                // with no I/O at all, before a disk sleeps
constexpr Duration kReplayStalled = 5s;        // with no replay: the rest of its records are staying put
constexpr double kShortestSleepSeconds = 120;  // that half of the host's log has to last
constexpr double kWriteRateSeconds = 30;       // over which writes are averaged

// A disk with a host goes round three stages: it serves and replays; nobody has read it for a while, so its
// writes are diverted; it has fallen quiet, and sleeps.
class Sleeper {
 public:
  explicit Sleeper(const IdleSettings& settings) : timer_(settings) {}

  DiskOrder decide(const DiskView& disk, const DiskView* host, Time now) {
    observe(disk, now);
    const bool only_reads_count = host != nullptr && (diverted_ || writes_fit(*host));
    const Speed speed = timer_.advise(disk, only_reads_count ? disk.last_read : last_busy(disk, now), now);
    if (!only_reads_count || !disk.awake() || serves_io(speed)) {
      diverted_ = false;
      return {.speed = speed};
    }
    diverted_ = writes_fit(*host) && (diverted_ || !replaying(disk, now));
    const bool quiet = now - last_busy(disk, now) >= kQuiet;
    if (!diverted_) return {.speed = Speed::high};
    return {.speed = quiet ? speed : Speed::high, .mode = Mode::regular};
  }

  bool diverted() const { return diverted_; }

 private:
  void observe(const DiskView& disk, Time now) {
    // Replay moves bytes from one term to the other, which leaves what clients wrote.
    const auto written = static_cast<double>(disk.load.bytes_written + disk.awaiting_bytes);
    if (observed_) {
      write_rate_ *= std::exp(-to_seconds(now - *observed_) / kWriteRateSeconds);
      write_rate_ = std::max(0.0, write_rate_ + ((written - written_) / kWriteRateSeconds));
    }
    if (disk.mode == Mode::replay || !disk.awake()) replayed_ = now;
    observed_ = now;
    written_ = written;
  }

  bool writes_fit(const DiskView& host) const {
    return write_rate_ * kShortestSleepSeconds <= static_cast<double>(host.log_size_bytes) / 2;
  }

  bool replaying(const DiskView& disk, Time now) const {
    return disk.awaiting_bytes > 0 && now - replayed_ < kReplayStalled;
  }

  IdleTimer timer_;
  bool diverted_ = false;
  std::optional<Time> observed_;
  double written_ = 0;
  double write_rate_ = 0;  // bytes a second
  Time replayed_{};
};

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
       .params = specs},
      [](const Params& params) -> std::unique_ptr<PowerPolicy> { return std::make_unique<Offload>(params); }};
}

}  // namespace lull
