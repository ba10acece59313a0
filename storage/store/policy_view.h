// The volume as its policies see it: read-only, and put together from the parts when they ask.
#pragma once

#include <deque>

#include "storage/store/logs.h"

namespace lull {

class PolicyView final : public VolumeView {
 public:
  PolicyView(const Runtime& runtime, const Members& members, const Table& table, const Hosting& hosting,
             const Logs& logs, const std::deque<Move>& moves, std::function<bool()> reads_may_wait)
      : runtime_(runtime),
        members_(members),
        table_(table),
        hosting_(hosting),
        logs_(logs),
        moves_(moves),
        reads_may_wait_(std::move(reads_may_wait)) {}

  Time now() const override { return runtime_.now(); }
  size_t copies() const override { return table_.header().copies; }
  uint64_t extent_bytes() const override { return table_.extent_bytes(); }
  size_t disk_count() const override { return members_.size(); }
  const DiskView& disk(DiskId disk) const override;
  std::span<const DiskId> data_disks() const override { return table_.data_disks(); }
  std::span<const DiskId> log_disks() const override { return table_.log_disks(); }
  size_t extent_count() const override { return table_.extent_count(); }
  Homes homes(ExtentId extent) const override { return table_.homes(extent); }
  uint32_t accesses(ExtentId extent) const override { return table_.accesses(extent); }
  bool can_host(DiskId host, DiskId home) const override { return hosting_.allows(host, home); }
  size_t moves_pending() const override { return moves_.size(); }
  bool reads_may_wait() const override { return reads_may_wait_(); }

 private:
  const Runtime& runtime_;
  const Members& members_;
  const Table& table_;
  const Hosting& hosting_;
  const Logs& logs_;
  const std::deque<Move>& moves_;
  std::function<bool()> reads_may_wait_;
  mutable std::vector<DiskView> disks_;
};

}  // namespace lull
