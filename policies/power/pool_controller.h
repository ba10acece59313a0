// Power policy `offload` on a pool: the controller in Figure 4 of Kan, Kobayashi and Yokota. It estimates
// the disks that the load needs, chooses sleepers evenly across the groups, migrates, and stops them.
#pragma once

#include <deque>

#include "policies/layout/pool/migration.h"
#include "policies/power/pool_demand.h"
#include "storage/policy/power.h"
#include "storage/policy/registry.h"

namespace lull {

std::vector<ParamSpec> pool_controller_params();
std::string advise_on_pool_controller(const PolicyChoice& choice, const VolumeOutline& volume);

class PoolController final : public PowerPolicy {
 public:
  static bool controls(const LayoutPolicy& layout);
  explicit PoolController(const Params& params);

  void decide(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) override;
  void preview(const VolumeView& view, const LayoutPolicy& layout, PowerOrders& orders) override;
  std::optional<DiskId> log_for(const VolumeView& view, DiskId home) override;
  std::optional<DiskId> read_from(const VolumeView& view, std::span<const DiskId> disks) override;

 private:
  enum class Stage : uint8_t {
    serving,
    migrating,  // chosen to sleep, once the moves are made
    stopping,   // its requests go elsewhere, and it stops as soon as it is idle
    asleep,
    replaying,  // a sleeper that has been woken takes its records home before it stops again
  };
  struct Disk {
    Stage stage = Stage::serving;
    std::optional<DiskId> host;
    Duration linger{};  // how long it has to be idle before it stops
    uint32_t used = 0;  // slots, when the plan was made
    Time replayed_at{};
  };
  // A plan holds while this stays the same.
  struct Premise {
    size_t awake = 0;
    size_t extents = 0;
    std::vector<DiskId> usable;

    bool operator==(const Premise&) const = default;
  };

  bool plan_is_stale(const VolumeView& view, const pool::Inventory& disks) const;
  void make_plan(const VolumeView& view, const LayoutPolicy& layout, const pool::Inventory& disks);
  void relieve_logs(const VolumeView& view);
  DiskOrder advance(const VolumeView& view, DiskId id);
  bool is_avoided(DiskId disk) const;

  std::optional<size_t> cap_;
  PoolDemand demand_;
  std::vector<Disk> disks_;  // by DiskId
  Premise premise_;
  Time planned_at_{};
  std::deque<Move> moves_;  // not yet ordered
  bool settled_ = false;    // the plan needs no more moves
  bool complete_ = true;    // it has all the sleepers that were wanted
};

}  // namespace lull
