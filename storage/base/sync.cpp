#include "storage/base/sync.h"

namespace lull {

Task<> Signal::wait_until(Time deadline) {
  Timer timer(loop_, [this] { notify(); });
  timer.set(deadline);
  co_await wait();
}

uint64_t InFlight::enter() {
  ++count_;
  ++rounds_.back();
  return first_round_ + rounds_.size() - 1;
}

void InFlight::leave(uint64_t round) {
  --count_;
  --rounds_[round - first_round_];
  while (rounds_.size() > 1 && rounds_.front() == 0) {
    rounds_.pop_front();
    ++first_round_;
    round_ended_.notify();
  }
}

Task<> InFlight::wait_for_earlier() {
  if (count_ == 0) co_return;
  rounds_.push_back(0);
  const uint64_t later_round = first_round_ + rounds_.size() - 1;
  while (first_round_ < later_round) co_await round_ended_.wait();
}

Task<> InFlight::wait_for_all() {
  while (count_ > 0) co_await wait_for_earlier();
}

bool Semaphore::try_acquire(uint64_t amount) {
  if (turn_ != next_turn_ || !fits(amount)) return false;
  taken_ += amount;
  return true;
}

Task<> Semaphore::acquire(uint64_t amount) {
  const uint64_t mine = next_turn_++;
  while (turn_ != mine || !fits(amount)) co_await changed_.wait();
  ++turn_;
  taken_ += amount;
  changed_.notify();
}

void Semaphore::release(uint64_t amount) {
  taken_ -= amount;
  changed_.notify();
}

Task<Error> all(std::vector<Task<Error>> tasks) {
  Error first = Error::none;
  for (Task<Error>& task : tasks) {
    const Error error = co_await task;
    if (!failed(first)) first = error;
  }
  co_return first;
}

}  // namespace lull
