#include "server/workers.h"

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

namespace lull {

struct Workers::State {
  std::mutex mutex;
  std::condition_variable changed;
  std::deque<std::function<void()>> jobs;
  size_t unfinished = 0;
  bool stopping = false;
  std::vector<std::jthread> threads;
};

Workers::Workers() : state_(std::make_unique<State>()) {}

Workers::~Workers() {
  {
    const std::lock_guard lock(state_->mutex);
    state_->stopping = true;
  }
  state_->changed.notify_all();
  state_->threads.clear();
}

void Workers::run(std::function<void()> job) {
  {
    const std::lock_guard lock(state_->mutex);
    state_->jobs.push_back(std::move(job));
    if (++state_->unfinished > state_->threads.size()) state_->threads.emplace_back([this] { work(); });
  }
  state_->changed.notify_one();
}

void Workers::work() {
  std::unique_lock lock(state_->mutex);
  for (;;) {
    state_->changed.wait(lock, [this] { return state_->stopping || !state_->jobs.empty(); });
    if (state_->jobs.empty()) return;
    const std::function<void()> job = std::move(state_->jobs.front());
    state_->jobs.pop_front();
    lock.unlock();
    job();
    lock.lock();
    --state_->unfinished;
  }
}

}  // namespace lull
