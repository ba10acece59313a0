// What the admin and the policies want of one disk, and how far the engine has got with it. The floors above
// set this, and those in between read it to keep out of the disk's way. None of it outlasts the member.
#pragma once

#include "storage/base/error.h"
#include "storage/policy/power.h"

namespace lull {

class Steering {
 public:
  // What the governor does around a change of speed. It does one of these at a time.
  enum class Step : uint8_t { none, preparing_to_sleep, changing_serving_speed };

  // A pin is an admin's choice, and beats the power policy's order.
  std::optional<Speed> pinned_speed() const { return pinned_speed_; }
  std::optional<Mode> pinned_mode() const { return pinned_mode_; }
  void pin_speed(std::optional<Speed> speed) { pinned_speed_ = speed; }
  void pin_mode(std::optional<Mode> mode) { pinned_mode_ = mode; }
  // Whether the disk has gone to sleep for its pin once. After that, the wear budget applies again.
  bool pin_reached() const { return pin_reached_; }
  void set_pin_reached(bool reached) { pin_reached_ = reached; }

  const DiskOrder& order() const { return order_; }
  void take_order(const DiskOrder& order) { order_ = order; }
  std::optional<Mode> mode() const { return pinned_mode_ ? pinned_mode_ : order_.mode; }

  Step step() const { return step_; }
  bool about_to_sleep() const { return step_ == Step::preparing_to_sleep; }
  void begin(Step step) {
    ensure(step_ == Step::none, "a disk is taken through one change of speed at a time");
    step_ = step;
  }
  void end_step() { step_ = Step::none; }

  // The table on the disks may say that this disk lags: that it may lack writes that were answered.
  bool lagging() const { return lagging_; }
  void set_lagging(bool lagging) { lagging_ = lagging; }
  // The table durably does say so and the disk is changing speed, so writes are answered without it.
  bool defers_writes() const { return defers_writes_; }
  void set_defers_writes(bool defers) { defers_writes_ = defers; }

  // The layout keeps the disk's head at its log.
  bool reserved() const { return reserved_; }
  void set_reserved(bool reserved) { reserved_ = reserved; }

  // Replay is reading its log, or writing records to their homes on it.
  bool replay_reads() const { return replay_reads_; }
  bool replay_writes() const { return replay_writes_; }
  void set_replay_reads(bool reads) { replay_reads_ = reads; }
  void set_replay_writes(bool writes) { replay_writes_ = writes; }

 private:
  std::optional<Speed> pinned_speed_;
  std::optional<Mode> pinned_mode_;
  DiskOrder order_;
  Step step_ = Step::none;
  bool pin_reached_ = false;
  bool lagging_ = false;
  bool defers_writes_ = false;
  bool reserved_ = false;
  bool replay_reads_ = false;
  bool replay_writes_ = false;
};

}  // namespace lull
