// The engine's clock and run queue. Time is whatever the driver says: the server passes in the steady
// clock, while tests, replay and the simulator jump from timer to timer. Engine thread only.
#pragma once

#include <coroutine>
#include <cstdint>
#include <functional>
#include <vector>

#include "storage/base/error.h"
#include "storage/base/task.h"
#include "storage/base/types.h"

namespace lull {

class Loop;

// Calls its action once each time it expires. Destroying it cancels it.
class Timer {
 public:
  Timer(Loop& loop, std::function<void()> action) : loop_(loop), action_(std::move(action)) {}
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;
  ~Timer() { cancel(); }

  void set(Time deadline);  // replaces any earlier setting; kNever cancels
  void cancel();
  bool armed() const { return slot_ != kUnarmed; }
  Time deadline() const { return armed() ? deadline_ : kNever; }

 private:
  friend class Loop;
  static constexpr size_t kUnarmed = SIZE_MAX;

  Loop& loop_;
  std::function<void()> action_;
  Time deadline_{};
  uint64_t order_ = 0;  // equal deadlines fire in the order set
  size_t slot_ = kUnarmed;
};

class Loop {
 public:
  Loop() = default;
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;

  Time now() const { return now_; }

  // Resumes the coroutine later in this turn, never inside the caller.
  void post(std::coroutine_handle<> coroutine) { ready_.push_back(coroutine); }

  // Lets everything that is ready now run first.
  auto yield() {
    struct Awaiter : std::suspend_always {
      Loop* loop;
      void await_suspend(std::coroutine_handle<> coroutine) const { loop->post(coroutine); }
    };
    return Awaiter{{}, this};
  }

  Task<> sleep_until(Time deadline);
  Task<> sleep(Duration duration) { return sleep_until(now_ + duration); }

  // For drivers. A turn moves the clock forward and runs all that is ready or due.
  void turn(Time now);
  Time next_turn() const;  // now() if something is ready, kNever if nothing is waiting for time

  // Virtual time. One turn at the next deadline; false if there is none.
  bool step();
  void run_until(Time deadline);
  template <class T>
  T run(Task<T> task) {
    while (!task.done()) ensure(step(), "a task waits only for things that will happen");
    return task.result();
  }

 private:
  friend class Timer;
  void insert(Timer& timer);
  void remove(Timer& timer);
  void settle(size_t slot);

  Time now_{};
  uint64_t timers_set_ = 0;
  std::vector<Timer*> heap_;
  std::vector<std::coroutine_handle<>> ready_;
  std::vector<std::coroutine_handle<>> running_;
};

}  // namespace lull
