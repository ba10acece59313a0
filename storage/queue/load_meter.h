// Counts what a disk does and how long it is busy, and finds out whether its seeks cost time.
#pragma once

#include "storage/disk/disk.h"
#include "storage/policy/view.h"

namespace lull {

class LoadMeter {
 public:
  LoadMeter(const DiskModel& model, DiskTraits traits) : model_(model), traits_(traits) {}

  void set_speed(Speed speed);

  // Gives whether the head has to move. That goes back to `ended`.
  bool started(const DiskOp& op, bool background, Time now);
  void ended(const DiskOp& op, bool background, bool moved, Time start, Time now);

  size_t in_flight() const { return in_flight_; }
  DiskLoad load(Time now) const;

  // Measured, since sysfs calls virtio and loop devices rotational whatever is behind them.
  bool seeks_are_slow() const { return seeks_are_slow_; }

 private:
  void add_busy_time(DiskLoad& load, Time now) const;
  void add_modelled(const AccessTime& time);
  void sample_seek(Duration taken, uint64_t bytes);

  const DiskModel& model_;
  DiskTraits traits_;
  Speed speed_ = Speed::high;
  DiskOffset head_;
  bool written_ = false;  // since the last flush

  DiskLoad load_;
  Time counted_until_{};
  Time last_end_{};
  size_t in_flight_ = 0;
  size_t foreground_in_flight_ = 0;

  Duration mean_seek_{};
  bool seeks_are_slow_ = false;
};

}  // namespace lull
