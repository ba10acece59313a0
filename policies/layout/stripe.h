// Chunks of the volume go round the disks, or round sets of disks that each hold a copy.
#pragma once

#include "storage/policy/layout.h"
#include "storage/policy/registry.h"

namespace lull {

class StripeLayout : public LayoutPolicy {
 public:
  explicit StripeLayout(size_t copies) : copies_(copies) {}

  LayoutShape shape(size_t data_disks) const override;
  uint64_t capacity(std::span<const DiskRoom> disks) const override;
  Homes place(const VolumeView& view, ExtentId extent) override;

 private:
  size_t copies_;
};

LayoutEntry stripe_layout();

}  // namespace lull
