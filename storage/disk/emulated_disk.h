// Adds a model's delays and speeds to another disk, in whatever time the loop runs.
#pragma once

#include <memory>

#include "storage/base/loop.h"
#include "storage/disk/disk.h"
#include "storage/disk/power_control.h"

namespace lull {

class EmulatedDisk final : public Disk, public PowerControl {
 public:
  EmulatedDisk(Loop& loop, std::shared_ptr<Disk> inner, DiskModel model)
      : loop_(loop), inner_(std::move(inner)), model_(std::move(model)) {}

  DiskTraits traits() const override;
  Task<Error> perform(const DiskOp& op) override;

  bool supports(Speed speed) const override { return model_.at(speed).exists; }
  Task<std::string> set_speed(Speed speed) override;

 private:
  Duration service_time(const DiskOp& op);

  Loop& loop_;
  std::shared_ptr<Disk> inner_;
  DiskModel model_;
  Speed speed_ = Speed::high;
  Time free_at_{};  // it does one thing at a time, in the order given
  DiskOffset head_;
  bool written_ = false;  // since the last flush
};

}  // namespace lull
