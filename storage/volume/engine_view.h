// The engine, as policies see it.
#pragma once

#include <vector>

#include "storage/policy/view.h"

namespace lull {

struct Engine;

class EngineView final : public VolumeView {
 public:
  explicit EngineView(Engine& engine);

  void list_disks();  // again, after one has joined or begun to leave

  Time now() const override;
  size_t copies() const override;
  uint64_t extent_bytes() const override;
  size_t disk_count() const override;
  const DiskView& disk(DiskId disk) const override;
  std::span<const DiskId> data_disks() const override { return data_disks_; }
  std::span<const DiskId> log_disks() const override { return log_disks_; }
  size_t extent_count() const override;
  Homes homes(ExtentId extent) const override;
  uint32_t accesses(ExtentId extent) const override;
  bool can_host(DiskId host, DiskId home) const override;
  size_t moves_pending() const override;

 private:
  Engine& engine_;
  std::vector<DiskId> data_disks_;
  std::vector<DiskId> log_disks_;
};

}  // namespace lull
