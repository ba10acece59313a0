// What every part of one volume shares: the clock, the lists of events and jobs, and whether the volume is
// still running. It holds no part of the engine, and exists before them, while labels are read.
#pragma once

#include "storage/api/damage.h"
#include "storage/api/events.h"
#include "storage/api/jobs.h"
#include "storage/base/buffer.h"
#include "storage/base/sync.h"

namespace lull {

// How a part tells the floors above it that they have something to look at, without knowing them.
// The volume connects these. They never wait, and do nothing until they are connected.
struct Signals {
  std::function<void()> replay_may_proceed = [] {};
  std::function<void()> copies_need_work = [] {};
  std::function<void()> damage_suspected = [] {};
  std::function<void()> urgency_changed = [] {};  // a client has begun or ceased to wait for background work
};

// What a volume keeps when it is reopened after a failure.
struct History {
  explicit History(const Environment& environment)
      : events(*environment.loop, environment.on_event), jobs(*environment.loop, events) {}

  Events events;
  Jobs jobs;
  std::deque<DamagedRange> mended;
};

class Runtime {
 public:
  // Without a history, it begins one.
  Runtime(Environment environment, std::shared_ptr<History> history)
      : environment_(std::move(environment)),
        history_(history ? std::move(history) : std::make_shared<History>(environment_)),
        operations_(loop()),
        stopped_(loop()) {}

  const Environment& environment() const { return environment_; }
  Loop& loop() const { return *environment_.loop; }
  Time now() const { return loop().now(); }
  const std::shared_ptr<History>& history() const { return history_; }
  Events& events() { return history_->events; }
  Jobs& jobs() { return history_->jobs; }
  Signals& signals() { return signals_; }
  Buffer new_buffer(size_t size) const {
    return environment_.payloads ? Buffer::allocate(size) : Buffer::hollow(size);
  }

  // A task that uses a member across a wait holds a ticket, so that the member is not destroyed under it.
  // Admin commands hold none, since they are the ones who wait for the others.
  InFlight& operations() { return operations_; }

  // A failed volume begins no more writes, and reads what it still can.
  bool failed() const { return !failure_.empty(); }
  const std::string& failure() const { return failure_; }
  Time failed_at() const { return failed_at_; }
  void fail(std::string why) {
    failure_ = std::move(why);
    failed_at_ = now();
  }

  bool stopping() const { return stopping_; }
  // A salvage is a volume that has failed from its start, and whose missing disks are taken to be gone.
  bool salvaging() const { return salvaging_; }
  void salvage(std::string why) {
    salvaging_ = true;
    fail(std::move(why));
  }
  bool running() const { return !stopping_ && !failed(); }
  void begin_stop() {
    stopping_ = true;
    stopped_.notify();
  }
  // Returns at a stop, at the deadline, or at the deadline of another task that is resting.
  Task<> rest_until(Time deadline) { return stopped_.wait_until(deadline); }

 private:
  Environment environment_;
  std::shared_ptr<History> history_;
  Signals signals_;
  InFlight operations_;
  Signal stopped_;
  std::string failure_;
  Time failed_at_{};
  bool salvaging_ = false;
  bool stopping_ = false;
};

}  // namespace lull
