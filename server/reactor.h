// The engine thread: drives the loop by the steady clock, and waits for descriptors on Boost.Asio.
#pragma once

#include <functional>
#include <memory>

#include "storage/disk/host.h"

namespace lull {

// The thread that calls `run` is the engine thread. Only `post` may be called from another.
class Reactor final : public Host {
 public:
  Reactor();
  ~Reactor() override;

  Loop& loop() override { return loop_; }
  std::unique_ptr<Watch> watch(int fd, std::function<void(Readiness)> action) override;
  Task<> run_blocking(std::function<void()> work) override;
  void before_sleep(Batch& batch) override { batches_.push_back(&batch); }
  void forget(Batch& batch) override;

  // Calls `action` on the engine thread, or drops it if the reactor never runs again.
  void post(std::function<void()> action);

  // Runs everything until the task is done. Gives its result, or throws what it threw.
  template <class T>
  T run(Task<T> task) {
    run_until([&task] { return task.done(); });
    return task.result();
  }
  void run_until(const std::function<bool()>& done);

 private:
  struct Events;
  class DescriptorWatch;

  void turn();

  Loop loop_;
  std::vector<Batch*> batches_;
  std::unique_ptr<Events> events_;
};

}  // namespace lull
