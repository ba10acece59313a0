#include "storage/base/loop.h"

#include <algorithm>
#include <tuple>

namespace lull {

void Timer::set(Time deadline) {
  cancel();
  if (deadline == kNever) return;
  deadline_ = deadline;
  loop_.insert(*this);
}

void Timer::cancel() {
  if (armed()) loop_.remove(*this);
}

Task<> Loop::sleep_until(Time deadline) {
  struct Park : std::suspend_always {
    std::coroutine_handle<>* sleeper;
    void await_suspend(std::coroutine_handle<> coroutine) const { *sleeper = coroutine; }
  };
  std::coroutine_handle<> sleeper;
  Timer timer(*this, [this, &sleeper] { post(sleeper); });
  timer.set(deadline);
  co_await Park{{}, &sleeper};
}

void Loop::turn(Time now) {
  now_ = std::max(now_, now);
  for (;;) {
    if (!ready_.empty()) {
      running_.swap(ready_);
      for (const auto coroutine : running_) coroutine.resume();
      running_.clear();
    } else if (!heap_.empty() && heap_.front()->deadline_ <= now_) {
      Timer& timer = *heap_.front();
      remove(timer);
      timer.action_();
    } else {
      return;
    }
  }
}

Time Loop::next_turn() const {
  if (!ready_.empty()) return now_;
  return heap_.empty() ? kNever : std::max(now_, heap_.front()->deadline_);
}

bool Loop::step() {
  const Time next = next_turn();
  if (next == kNever) return false;
  turn(next);
  return true;
}

void Loop::run_until(Time deadline) {
  while (next_turn() <= deadline && step()) {
  }
  turn(deadline);
}

void Loop::insert(Timer& timer) {
  timer.order_ = ++timers_set_;
  heap_.push_back(&timer);
  settle(heap_.size() - 1);
}

void Loop::remove(Timer& timer) {
  const size_t slot = std::exchange(timer.slot_, Timer::kUnarmed);
  heap_[slot] = heap_.back();
  heap_.pop_back();
  if (slot < heap_.size()) settle(slot);
}

// Moves the timer in `slot` up or down to its place in the heap.
void Loop::settle(size_t slot) {
  const auto before = [](const Timer* a, const Timer* b) {
    return std::tie(a->deadline_, a->order_) < std::tie(b->deadline_, b->order_);
  };
  Timer* timer = heap_[slot];
  const auto take = [&](size_t from) {
    heap_[slot] = heap_[from];
    heap_[slot]->slot_ = slot;
    slot = from;
  };
  while (slot > 0 && before(timer, heap_[(slot - 1) / 2])) take((slot - 1) / 2);
  for (size_t child = (2 * slot) + 1; child < heap_.size(); child = (2 * slot) + 1) {
    if (child + 1 < heap_.size() && before(heap_[child + 1], heap_[child])) ++child;
    if (!before(heap_[child], timer)) break;
    take(child);
  }
  heap_[slot] = timer;
  timer->slot_ = slot;
}

}  // namespace lull
