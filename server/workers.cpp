#include "server/workers.h"

#include <fmt/format.h>

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <list>
#include <mutex>
#include <thread>
#include <utility>

#include "server/log.h"
#include "storage/base/refuse.h"

namespace lull {

struct Workers::State {
  struct Worker {
    std::condition_variable called;
    bool idle = false;
    std::jthread thread;  // last, so that it is joined first
  };

  void add_worker();
  void work(std::list<Worker>::iterator self);

  WorkerLimits limits;
  std::mutex mutex;
  std::deque<std::function<void()>> jobs;
  bool stopping = false;
  bool warned = false;
  std::list<Worker> retired;  // the last one to end, which cannot join itself
  std::list<Worker> workers;
};

Workers::Workers(WorkerLimits limits) : state_(std::make_unique<State>()) { state_->limits = limits; }

Workers::~Workers() {
  {
    const std::lock_guard lock(state_->mutex);
    state_->stopping = true;
  }
  for (State::Worker& worker : state_->workers) worker.called.notify_one();
  state_->workers.clear();
  state_->retired.clear();
}

// The oldest idle worker is called, so that a light load leaves the younger ones to end.
void Workers::run(std::function<void()> job) {
  State& state = *state_;
  const std::lock_guard lock(state.mutex);
  const auto idle = std::ranges::find(state.workers, true, &State::Worker::idle);
  if (idle == state.workers.end() && state.workers.size() < state.limits.threads) state.add_worker();
  state.jobs.push_back(std::move(job));
  if (idle == state.workers.end()) return;
  idle->idle = false;
  idle->called.notify_one();
}

void Workers::State::add_worker() {
  const auto worker = workers.emplace(workers.end());
  try {
    worker->thread = std::jthread([this, worker] { work(worker); });
  } catch (const std::exception& error) {
    workers.erase(worker);
    constexpr std::string_view kAdvice = "raise the limit on tasks (TasksMax, ulimit -u) or on memory";
    // Not `unavailable`, which would make the disk that is being opened pass for absent.
    if (workers.empty()) refuse_conflict("cannot start a thread: {}; {}", error.what(), kAdvice);
    if (std::exchange(warned, true)) return;
    log_warning(
        fmt::format("cannot start another thread: {}. Disks share those that there are, so a slow one "
                    "can delay the others; {}",
                    error.what(), kAdvice));
  }
}

void Workers::State::work(std::list<Worker>::iterator self) {
  std::unique_lock lock(mutex);
  while (!stopping) {
    if (!jobs.empty()) {
      const std::function<void()> job = std::move(jobs.front());
      jobs.pop_front();
      lock.unlock();
      job();
      lock.lock();
      continue;
    }
    self->idle = true;
    const auto is_called = [&] { return stopping || !self->idle; };
    if (self == workers.begin()) {
      self->called.wait(lock, is_called);
    } else if (!self->called.wait_for(lock, limits.idle, is_called)) {
      retired.clear();
      retired.splice(retired.end(), workers, self);
      return;
    }
  }
}

}  // namespace lull
