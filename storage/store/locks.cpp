#include "storage/store/locks.h"

namespace lull {

Locks::Lock::Lock(Locks& locks, Owner& owner, CopyKey key, const Piece& piece, Access access)
    : locks_(locks),
      owner_(owner),
      key_(key),
      access_(access),
      from_(static_cast<uint32_t>(locks.table_.geometry().blocks_around(piece.range()).from)),
      to_(static_cast<uint32_t>(locks.table_.geometry().blocks_around(piece.range()).to)),
      earlier_(std::exchange(locks.last_[line_of(key, access)], this)) {
  if (earlier_ != nullptr) earlier_->later_ = this;
  for (const Lock* other = earlier_; other != nullptr; other = other->earlier_) {
    if (conflicts_with(*other)) ++blockers_;
  }
  ensure(access == Access::claim || owner.requests_[rank_of(Access::claim)] == 0,
         "whoever holds a claim asks for no lock");
  ensure(granted() || !owner.has_waited_[rank_of(access)],
         "a task asks at one instant for all the locks that it waits for");
  ++owner.requests_[rank_of(access)];
}

Locks::Lock::~Lock() {
  for (Lock* other = later_; other != nullptr; other = other->later_) {
    if (conflicts_with(*other) && --other->blockers_ == 0 && other->waiter_)
      locks_.loop_.post(other->waiter_);
  }
  if (earlier_ != nullptr) earlier_->later_ = later_;
  (later_ != nullptr ? later_->earlier_ : locks_.last_[line_of(key_, access_)]) = earlier_;
  if (--owner_.requests_[rank_of(access_)] == 0) owner_.has_waited_[rank_of(access_)] = false;
}

bool Locks::Lock::conflicts_with(const Lock& other) const {
  return key_ == other.key_ && from_ < other.to_ && other.from_ < to_ &&
         (access_ != Access::shared || other.access_ != Access::shared);
}

Task<> Locks::WholeExtents::acquire(std::span<const ExtentId> extents) {
  const Table& table = locks_.table_;
  for (std::deque<Lock>* held : {&locked_, &claimed_}) {
    const Access access = held == &locked_ ? Access::exclusive : Access::claim;
    for (const ExtentId extent : extents) {
      for (const CopyKey key : table.keys(extent))
        held->emplace_back(locks_, owner_, key, table.geometry().whole(extent), access);
    }
    for (Lock& lock : *held) co_await lock;
  }
}

bool Locks::is_asked_for(CopyKey key, Access access) const {
  for (const Lock* lock = last_[line_of(key, access)]; lock != nullptr; lock = lock->earlier_) {
    if (lock->key_ == key) return true;
  }
  return false;
}

bool Locks::is_idle(ExtentId extent) const {
  return std::ranges::none_of(table_.keys(extent), [&](CopyKey key) {
    return is_asked_for(key, Access::exclusive) || is_claimed(key);
  });
}

bool Locks::is_held(CopyKey key, uint64_t offset, uint64_t length, Access access) const {
  for (const Lock* lock = last_[line_of(key, access)]; lock != nullptr; lock = lock->earlier_) {
    const bool covers = lock->key_ == key && lock->from_ <= offset && offset + length <= lock->to_;
    if (covers && lock->granted() && lock->access_ >= access) return true;
  }
  return false;
}

}  // namespace lull
