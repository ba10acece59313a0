// How a disk's speed is changed: by emulation, SG_IO or a user's commands.
#pragma once

#include <string>

#include "storage/base/task.h"
#include "storage/disk/model.h"

namespace lull {

// Called on the engine thread, one call at a time. Whatever blocks runs on another thread.
class PowerControl {
 public:
  virtual ~PowerControl() = default;

  virtual bool supports(Speed speed) const = 0;

  // The disk is flushed and has no I/O in flight. Returns why it refused, or nothing.
  virtual Task<std::string> set_speed(Speed speed) = 0;

  // Whether another program has woken the disk since set_speed. Sends nothing to the disk.
  virtual bool woken_by_others() { return false; }

  // After a failed operation: if the disk had been stopped, and so did not run it, starts it and
  // returns true.
  virtual Task<bool> start_if_stopped() { co_return false; }
};

}  // namespace lull
