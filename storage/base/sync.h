// Ways for tasks to wait for each other.
#pragma once

#include <coroutine>
#include <deque>
#include <vector>

#include "storage/base/loop.h"

namespace lull {

// A condition variable: `while (!ready) co_await signal.wait();`
class Signal {
 public:
  explicit Signal(Loop& loop) : loop_(loop) {}

  auto wait() {
    struct Awaiter : std::suspend_always {
      Signal* signal;
      void await_suspend(std::coroutine_handle<> coroutine) const { signal->waiters_.push_back(coroutine); }
    };
    return Awaiter{{}, this};
  }

  // Also returns at the deadline, when it wakes the other waiters too.
  Task<> wait_until(Time deadline);

  void notify() {
    for (const auto waiter : waiters_) loop_.post(waiter);
    waiters_.clear();
  }

 private:
  Loop& loop_;
  std::vector<std::coroutine_handle<>> waiters_;
};

// Counts operations under way, so that one can wait for those that began before now and no others.
class InFlight {
 public:
  class Ticket {
   public:
    explicit Ticket(InFlight& owner) : owner_(owner), round_(owner.enter()) {}
    Ticket(const Ticket&) = delete;
    Ticket& operator=(const Ticket&) = delete;
    ~Ticket() { owner_.leave(round_); }

   private:
    InFlight& owner_;
    uint64_t round_;
  };

  explicit InFlight(Loop& loop) : round_ended_(loop) {}

  size_t count() const { return count_; }
  Task<> wait_for_earlier();
  Task<> wait_for_all();

 private:
  uint64_t enter();
  void leave(uint64_t round);

  Signal round_ended_;
  std::deque<size_t> rounds_{0};  // operations left in each round; new ones join the last
  uint64_t first_round_ = 0;
  size_t count_ = 0;
};

// Shares out a limited amount, strictly in the order asked. One who asks for more than there is gets it
// alone.
class Semaphore {
 public:
  Semaphore(Loop& loop, uint64_t limit) : changed_(loop), limit_(limit) {}

  bool try_acquire(uint64_t amount);
  Task<> acquire(uint64_t amount);
  void release(uint64_t amount);

 private:
  bool fits(uint64_t amount) const { return taken_ == 0 || taken_ + amount <= limit_; }

  Signal changed_;
  uint64_t limit_;
  uint64_t taken_ = 0;
  uint64_t next_turn_ = 0;
  uint64_t turn_ = 0;
};

// Awaits every task and gives the first error.
Task<Error> all(std::vector<Task<Error>> tasks);

}  // namespace lull
