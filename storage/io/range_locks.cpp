#include "storage/io/range_locks.h"

namespace lull {

RangeLocks::Lock::Lock(RangeLocks& locks, CopyKey key, uint64_t offset, uint64_t length, Access access)
    : locks_(locks),
      key_(key),
      access_(access),
      from_(offset),
      to_(offset + length),
      earlier_(std::exchange(locks.last_[key % kLines], this)) {
  if (earlier_ != nullptr) earlier_->later_ = this;
  for (const Lock* other = earlier_; other != nullptr; other = other->earlier_) {
    if (conflicts_with(*other)) ++blockers_;
  }
}

RangeLocks::Lock::~Lock() {
  for (Lock* other = later_; other != nullptr; other = other->later_) {
    if (conflicts_with(*other) && --other->blockers_ == 0 && other->waiter_)
      locks_.loop_.post(other->waiter_);
  }
  if (earlier_ != nullptr) earlier_->later_ = later_;
  (later_ != nullptr ? later_->earlier_ : locks_.last_[key_ % kLines]) = earlier_;
}

bool RangeLocks::Lock::conflicts_with(const Lock& other) const {
  return key_ == other.key_ && from_ < other.to_ && other.from_ < to_ &&
         (access_ == Access::exclusive || other.access_ == Access::exclusive);
}

bool RangeLocks::is_idle(CopyKey key) const {
  for (const Lock* lock = last_[key % kLines]; lock != nullptr; lock = lock->earlier_) {
    if (lock->key_ == key) return false;
  }
  return true;
}

}  // namespace lull
