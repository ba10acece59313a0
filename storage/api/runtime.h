// What every part of one volume shares: the clock, the lists of events and jobs, and whether the volume is
// still running. It holds no part of the engine, and exists before them, while labels are read.
#pragma once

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
  std::function<void()> urgency_changed = [] {};  // a client has begun or ceased to wait for background work
};

class Runtime {
 public:
  explicit Runtime(Environment environment)
      : environment_(std::move(environment)),
        events_(loop(), environment_.on_event),
        jobs_(loop(), events_),
        operations_(loop()),
        stopped_(loop()) {}

  const Environment& environment() const { return environment_; }
  Loop& loop() const { return *environment_.loop; }
  Time now() const { return loop().now(); }
  Events& events() { return events_; }
  Jobs& jobs() { return jobs_; }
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
  void fail(std::string why) { failure_ = std::move(why); }

  bool stopping() const { return stopping_; }
  bool running() const { return !stopping_ && !failed(); }
  void begin_stop() {
    stopping_ = true;
    stopped_.notify();
  }
  // Returns at a stop, at the deadline, or at the deadline of another task that is resting.
  Task<> rest_until(Time deadline) { return stopped_.wait_until(deadline); }

 private:
  Environment environment_;
  Events events_;
  Jobs jobs_;
  Signals signals_;
  InFlight operations_;
  Signal stopped_;
  std::string failure_;
  bool stopping_ = false;
};

}  // namespace lull
