// One disk's speed: the state machine that changes it, the wear budget that limits that, and the energy that
// it has used. Nothing else talks to the disk's PowerControl.
//
// A drive that refuses a change stays in service at the speed it had. That is an event, and the speed is
// not asked for again for an hour.
#pragma once

#include <memory>

#include "storage/api/runtime.h"
#include "storage/base/allowance.h"
#include "storage/member/meter.h"

namespace lull {

class Spindle {
 public:
  // What the spindle needs of the disk that it turns.
  class Drive {
   public:
    virtual const DiskSettings& settings() const = 0;
    virtual bool in_service() const = 0;
    virtual DiskLoad load() const = 0;
    virtual Task<> quiesce() = 0;  // lets its I/O end, and flushes it
    virtual void speed_changed() = 0;

   protected:
    ~Drive() = default;
  };

  // `control` is null if lull cannot change the disk's speed. `spin_ups` is shared by the volume's disks.
  Spindle(Runtime& runtime, Drive& drive, std::shared_ptr<PowerControl> control, PowerLimits limits,
          Semaphore& spin_ups);

  Speed speed() const { return speed_; }  // while changing, the one that it is going to
  bool changing() const { return changing_; }
  bool awake() const { return serves_io(speed_) && !changing_; }
  bool controlled() const { return control_ != nullptr; }
  bool can_reach(Speed speed) const { return can_reach_[static_cast<size_t>(speed)]; }
  bool within_wear_budget(Speed to) const;
  WearBudget wear() const;
  void limit_wear(double starts_left, double unloads_left);  // as they were before a restart
  void describe(DiskView& view) const;

  // No change may be under way. New I/O waits until this has ended.
  Task<> change(Speed to, Cause cause);
  // Waits until the disk serves I/O or is out of service.
  Task<> wake(Cause cause);
  void release_waiters();  // once the disk is out of service
  // Lets another disk spin up, though this one has not finished. It may never.
  void give_up_turn();
  bool awaits_command() const { return commanding_; }  // the drive has one, and has not answered
  const std::shared_ptr<PowerControl>& control() const { return control_; }

  // Notices a wake-up by another program, and forgets old refusals. Sends nothing to the disk.
  void review();
  // After a failed operation: whether the disk was found stopped and has been started. Operations that fail
  // together share one attempt, and a start that has failed is not repeated for as long again as it took.
  Task<bool> start_if_stopped();

  const Meter& meter() const { return meter_; }
  EnergyUse energy() const { return meter_.read(runtime_.now(), drive_.load().busy); }
  void add_energy(const EnergyUse& earlier) { meter_.add(earlier); }
  void sample_load() {
    if (meter_.sample_due(runtime_.now())) meter_.sample(runtime_.now(), drive_.load().busy);
  }

 private:
  Task<> try_start();
  void note_failed_start(Time began);
  void spend_wear(Speed from, Speed to);
  void arrive(Speed speed);

  Runtime& runtime_;
  Drive& drive_;
  std::shared_ptr<PowerControl> control_;
  Semaphore& spin_ups_;
  Meter meter_;
  Signal changed_;
  Speed speed_ = Speed::high;
  bool changing_ = false;
  Time speed_since_;
  std::array<bool, kSpeeds> can_reach_{};
  bool commanding_ = false;
  bool has_turn_ = false;                                   // to spin up
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();  // a start may outlast a member that has failed
  Time no_start_before_{};
  Time started_at_ = Time::min();
  Time retry_refused_at_{};
  Allowance starts_;  // each is spent on the way down
  Allowance unloads_;
};

}  // namespace lull
