// Extents are placed on first write and may move, so that disks can come, go and sleep. See docs/pool.md.
#pragma once

#include "policies/layout/pool/exchange.h"
#include "policies/layout/pool/placer.h"
#include "policies/layout/pool/upkeep.h"
#include "storage/policy/registry.h"

namespace lull {

class PoolLayout final : public LayoutPolicy {
 public:
  explicit PoolLayout(const Params& params);

  const pool::Rules& rules() const { return rules_; }

  LayoutShape shape(size_t data_disks) const override;
  void assign_groups(std::span<DiskRoom> disks, size_t first_new) const override;
  uint64_t capacity(std::span<const DiskRoom> disks) const override;

  Homes place(const VolumeView& view, ExtentId extent) override;
  std::optional<DiskId> rehome(const VolumeView& view, ExtentId extent, DiskId from) override;
  std::vector<Move> plan_moves(const VolumeView& view) override;
  size_t lane_of(const VolumeView& view, size_t place) const override;
  std::optional<DiskId> offload_host(const VolumeView& view, DiskId disk) const override;

 private:
  void complete(const VolumeView& view, ExtentId extent, Homes& homes, size_t copies);

  size_t copies_;
  size_t hosts_;
  pool::Rules rules_;
  pool::Placer placer_;
  pool::Upkeep upkeep_;
  std::optional<pool::Exchange> exchange_;
};

LayoutEntry pool_layout();

}  // namespace lull
