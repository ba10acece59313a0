// A trace and its results are held in memory, and any allocation may be the one that finds none left. That
// includes those inside the engine's tasks, from which no exception comes back.
#pragma once

#include <new>
#include <string>

namespace lull {

// While it lives, running out of memory prints the message and ends the process as bad input does.
class MemoryGuard {
 public:
  explicit MemoryGuard(const std::string& message);
  MemoryGuard(const MemoryGuard&) = delete;
  MemoryGuard& operator=(const MemoryGuard&) = delete;
  ~MemoryGuard();

 private:
  std::new_handler previous_;
};

}  // namespace lull
