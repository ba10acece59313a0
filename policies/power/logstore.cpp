#include "policies/power/logstore.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "policies/power/choices.h"
#include "policies/power/epochs.h"

namespace lull {
namespace {

constexpr double kUnknown = std::numeric_limits<double>::infinity();
constexpr Duration kLookAgain = std::chrono::milliseconds(200);

class LogStore final : public PowerPolicy {
 public:
  explicit LogStore(const Params& params)
      : epochs_(params),
        reads_(params),
        balance_(params.number("balance")),
        max_regular_(params.number("max_regular")),
        min_regular_(params.number("min_regular")),
        max_replay_(params.number("max_replay")),
        min_log_(params.number("min_log")) {}

  void decide(const VolumeView& view, const LayoutPolicy& /*layout*/, PowerOrders& orders) override {
    disks_.resize(view.disk_count());
    log_on_slowing(view, orders);
    for (const DiskId id : epochs_.begin(view, orders)) {
      const DiskView& disk = view.disk(id);
      const Utilisation& utilisation = epochs_.utilisation(id);
      const double even_share = std::exchange(disks_[id].even_share, kUnknown);
      DiskOrder& order = orders.disks[id];

      const Mode mode = order.mode.value_or(Mode::regular);
      order.mode = select_mode(disk, mode, utilisation);
      if (disk.speed == Speed::high) {
        order.speed = epochs_.select_speed(disk, std::min(utilisation.logging(), even_share), view.now());
        if (order.speed == Speed::low) orders.next_decision = std::min(orders.next_decision, kLookAgain);
      } else if (order.mode == mode) {
        order.speed = epochs_.select_speed(disk, utilisation.in(disk.mode), view.now());
      }
    }
  }

  // The paper's RAID controller, except that it does not push a disk to high speed while the pair copes.
  std::optional<DiskId> read_from(const VolumeView& view, std::span<const DiskId> disks) override {
    double sum = 0;
    for (const DiskId id : disks) sum += epochs_.utilisation(id).in(mode_at_low_speed(view.disk(id)));
    const DiskId fastest =
        std::ranges::min(disks, {}, [&](DiskId id) { return std::pair(view.disk(id).speed, id); });
    if (view.disk(fastest).speed != Speed::high || fastest >= disks_.size()) return std::nullopt;
    const double even_share = sum / static_cast<double>(disks.size());
    if (2 * even_share < balance_) {
      disks_[fastest].even_share = even_share;
      return std::nullopt;
    }
    return reads_.choose(view, disks, fastest);
  }

 private:
  struct Memory {
    bool low = false;
    // Its utilisation with the reads shared out. Its own average still has the time when it took them all.
    double even_share = kUnknown;
  };

  // Line 7 of Figure 4. Storage may drop a change of speed, so the mode follows once the change has begun.
  void log_on_slowing(const VolumeView& view, PowerOrders& orders) {
    for (DiskId id; id < view.disk_count(); ++id) {
      const DiskView& disk = view.disk(id);
      const bool was_low = std::exchange(disks_[id].low, disk.speed == Speed::low);
      if (disks_[id].low && !was_low)
        orders.disks[id].mode = select_mode(disk, Mode::log, epochs_.utilisation(id));
    }
  }

  static Mode mode_at_low_speed(const DiskView& disk) {
    return disk.speed == Speed::low ? disk.mode : Mode::log;
  }

  // Figure 3.
  Mode select_mode(const DiskView& disk, Mode mode, const Utilisation& utilisation) const {
    const bool log_is_empty = disk.awaiting_bytes == 0;
    if (disk.speed == Speed::high) return log_is_empty ? Mode::regular : Mode::replay;

    const double regular = utilisation.regular();
    if (mode == Mode::regular && regular >= max_regular_) return Mode::log;
    if (mode == Mode::regular && regular <= min_regular_ && !log_is_empty) return Mode::replay;
    if (mode == Mode::log && regular <= min_log_) return Mode::regular;
    if (mode == Mode::replay && (log_is_empty || regular >= max_replay_)) return Mode::regular;
    return mode;
  }

  Epochs epochs_;
  Concentrator reads_;
  double balance_;
  double max_regular_;
  double min_regular_;
  double max_replay_;
  double min_log_;
  std::vector<Memory> disks_;  // by DiskId
};

std::vector<ParamSpec> specs() {
  std::vector<ParamSpec> all = Epochs::specs();
  all.insert(all.end(),
             {utilisation_spec("max_regular", 0.5, "At low speed, a disk starts to log at this utilisation"),
              utilisation_spec("min_log", 0.3,
                               "It stops logging if it would be no busier than this without the log"),
              utilisation_spec("min_regular", 0.3,
                               "At low speed, a disk starts to replay at this utilisation or less"),
              utilisation_spec("max_replay", 0.5, "At low speed, a disk stops replaying at this utilisation"),
              {.name = "balance",
               .fallback = 0.6,
               .max = 2,
               .help = "Reads go to one disk of a pair once their utilisations at low speed add up to this"},
              Concentrator::spec()});
  return all;
}

}  // namespace

PowerEntry logstore_power() {
  return {{.name = "logstore",
           .summary = "Two-speed disks log their writes to stay at low speed for longer",
           .params = specs(),
           .advise = Epochs::advise},
          [](const Params& params) -> std::unique_ptr<PowerPolicy> {
            return std::make_unique<LogStore>(params);
          }};
}

}  // namespace lull
