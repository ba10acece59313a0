// Locks on byte ranges of copies, granted in the order asked. A lock joins the line when it is made, so
// locks made together, with no wait in between, cannot deadlock with others made that way.
#pragma once

#include <array>
#include <coroutine>

#include "storage/base/loop.h"
#include "storage/format/record.h"

namespace lull {

enum class Access : uint8_t { shared, exclusive };

class RangeLocks {
 public:
  // Await it to hold it. Destroying it releases it.
  class Lock {
   public:
    Lock(RangeLocks& locks, CopyKey key, uint64_t offset, uint64_t length, Access access);
    Lock(const Lock&) = delete;
    Lock& operator=(const Lock&) = delete;
    ~Lock();

    bool granted() const { return blockers_ == 0; }
    auto operator co_await() {
      struct Awaiter {
        Lock* lock;
        bool await_ready() const { return lock->granted(); }
        void await_suspend(std::coroutine_handle<> waiter) const { lock->waiter_ = waiter; }
        void await_resume() const {}
      };
      return Awaiter{this};
    }

   private:
    friend class RangeLocks;
    bool conflicts_with(const Lock& other) const;

    RangeLocks& locks_;
    CopyKey key_;
    Access access_;
    uint64_t from_;
    uint64_t to_;
    size_t blockers_ = 0;  // earlier locks in the way
    std::coroutine_handle<> waiter_;
    Lock* earlier_ = nullptr;
    Lock* later_ = nullptr;
  };

  explicit RangeLocks(Loop& loop) : loop_(loop) {}

  bool is_idle(CopyKey key) const;  // nobody holds or wants any of the copy

 private:
  static constexpr size_t kLines = 1024;

  Loop& loop_;
  std::array<Lock*, kLines> last_{};  // copies share lines
};

}  // namespace lull
