// Sole use of whole extents: no request, fill or replay touches them until it is destroyed.
#pragma once

#include <deque>
#include <span>

#include "storage/io/range_locks.h"

namespace lull {

struct Engine;

class ExtentHold {
 public:
  ExtentHold(Engine& engine, std::span<const ExtentId> extents) : engine_(engine), extents_(extents) {}

  Task<> acquire();

 private:
  Task<> take(RangeLocks& from, std::deque<RangeLocks::Lock>& held);

  Engine& engine_;
  std::span<const ExtentId> extents_;  // each once
  std::deque<RangeLocks::Lock> locks_;
  std::deque<RangeLocks::Lock> claims_;
};

}  // namespace lull
