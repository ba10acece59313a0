// Locks on byte ranges of copies, granted in the order asked. With checksums, they cover whole blocks. There
// are two ranks:
//
// - Clients' requests and the copier take shared or exclusive locks.
// - Work that writes at home behind the clients' backs, such as filling and replay, takes claims. A claim
//   excludes other claims, and neither waits for locks nor keeps them out.
//
// Two rules rule out deadlock, and both are asserted. Whoever holds a claim asks for no lock. And within a
// rank, a task asks for everything that it will wait for at one instant.
#pragma once

#include <array>
#include <coroutine>
#include <deque>

#include "storage/base/loop.h"
#include "storage/table/table.h"

namespace lull {

enum class Access : uint8_t { shared, exclusive, claim };

class Locks {
 public:
  // Stands for one task, so that the order of its requests can be checked. It outlives them.
  class Owner {
    friend class Locks;
    std::array<size_t, 2> requests_{};  // by rank
    std::array<bool, 2> has_waited_{};
  };

  // Joins the line when it is made. Await it to hold it. Destroying it releases it.
  class Lock {
   public:
    Lock(Locks& locks, Owner& owner, CopyKey key, const Piece& piece, Access access);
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
      owner_.has_waited_[rank_of(access_)] = true;
      return Awaiter{this};
    }

   private:
    friend class Locks;
    bool conflicts_with(const Lock& other) const;

    Locks& locks_;
    Owner& owner_;
    CopyKey key_;
    Access access_;
    uint32_t from_;
    uint32_t to_;
    size_t blockers_ = 0;  // earlier requests in the way
    std::coroutine_handle<> waiter_;
    Lock* earlier_ = nullptr;
    Lock* later_ = nullptr;
  };

  // Sole use of whole extents: no request, fill or replay touches them until this is destroyed.
  class WholeExtents {
   public:
    explicit WholeExtents(Locks& locks) : locks_(locks) {}
    Task<> acquire(std::span<const ExtentId> extents);  // once, with each extent once

   private:
    Locks& locks_;
    Owner owner_;
    std::deque<Lock> locked_;
    std::deque<Lock> claimed_;
  };

  Locks(Loop& loop, const Table& table) : loop_(loop), table_(table) {}

  // These count requests that wait, too.
  bool is_claimed(CopyKey key) const { return is_asked_for(key, Access::claim); }
  bool is_idle(ExtentId extent) const;

  // Whether somebody holds all of the range in that way. An exclusive lock will do for a shared one.
  bool is_held(CopyKey key, uint64_t offset, uint64_t length, Access access) const;

 private:
  static constexpr size_t kLines = 1024;  // for each rank; copies share them

  static size_t rank_of(Access access) { return access == Access::claim ? 1 : 0; }
  static size_t line_of(CopyKey key, Access access) { return (rank_of(access) * kLines) + (key % kLines); }
  bool is_asked_for(CopyKey key, Access access) const;

  Loop& loop_;
  const Table& table_;
  std::array<Lock*, 2 * kLines> last_{};
};

}  // namespace lull
