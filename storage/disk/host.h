// What real disks and sockets need from the process that runs the engine. Engine thread only.
#pragma once

#include <functional>
#include <memory>

#include "storage/base/loop.h"

namespace lull {

struct Readiness {
  bool read = false;  // also on an error or a hang-up
  bool write = false;
};

// Watches one descriptor, which it makes non-blocking and does not own. Destroy it before the descriptor
// is closed, or at least before another is opened. Its own action may destroy it.
class Watch {
 public:
  virtual ~Watch() = default;

  // The action is called again and again while the descriptor is ready in a way that is wanted, now and
  // then when it is not, and never from inside this call. At first nothing is wanted.
  virtual void want(Readiness wanted) = 0;
};

// Work that is cheaper in batches, such as submitting to io_uring or sending replies.
class Batch {
 public:
  virtual void submit() = 0;

 protected:
  ~Batch() = default;
};

class Host {
 public:
  virtual ~Host() = default;

  virtual Loop& loop() = 0;

  // Throws a Refusal if the system allows no more.
  virtual std::unique_ptr<Watch> watch(int fd, std::function<void(Readiness)> action) = 0;

  // Runs `work` on another thread, and completes on the engine thread. Threads are limited, so whoever may
  // make many calls at once goes through a Lane. `work` must not copy or drop a Buffer. What it throws is
  // thrown here. Only a host's very first call can fail for want of a thread, with a Refusal.
  virtual Task<> run_blocking(std::function<void()> work) = 0;

  // Submits the batch once, when the loop has nothing ready and before the thread sleeps.
  virtual void before_sleep(Batch& batch) = 0;
  virtual void forget(Batch& batch) = 0;  // for a batch that goes away first
};

}  // namespace lull
