// One disk's power state machine. It alone talks to the PowerControl and changes the speed in the view.
#pragma once

#include <memory>

#include "storage/api/settings.h"
#include "storage/base/sync.h"
#include "storage/power/meter.h"

namespace lull {

class Member;

class Spindle {
 public:
  Spindle(Member& member, std::shared_ptr<PowerControl> control);

  bool controlled() const { return control_ != nullptr; }
  bool within_wear_budget(Speed to);

  // Lets the disk's I/O end, flushes it and changes its speed. New I/O waits. A refusal is an event, and
  // that speed is not tried again for an hour.
  Task<> change(Speed to, Cause cause);
  // Until the disk serves I/O or is out of service.
  Task<> wake(Cause cause);
  void abort() { changed_.notify(); }

  // Notices a wake-up by another program, and forgets old refusals. Sends nothing to the disk.
  void review();
  // After a failed operation: whether the disk was found stopped and has been started.
  Task<bool> start_if_stopped();

  Meter meter;

 private:
  void spend_wear(Speed from, Speed to);
  void arrive(Speed speed);

  Member& member_;
  std::shared_ptr<PowerControl> control_;
  Signal changed_;
  bool control_busy_ = false;
  Time started_at_ = Time::min();
  Time retry_refused_at_;
  // What is left of a day's wear, which refills steadily.
  double starts_left_;
  double unloads_left_;
  Time refilled_{};
};

}  // namespace lull
