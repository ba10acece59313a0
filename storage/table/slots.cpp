#include "storage/table/slots.h"

#include <bit>
#include <utility>

#include "storage/base/error.h"

namespace lull {

void Slots::grow(uint32_t count) {
  ensure(count >= count_, "a disk never loses slots");
  taken_.back() &= ~(UINT64_MAX << (count_ % 64));
  taken_.resize((count / 64) + 1);
  taken_.back() |= UINT64_MAX << (count % 64);
  free_ += count - std::exchange(count_, count);
}

void Slots::take(uint32_t slot) {
  ensure(is_free(slot), "a slot holds one copy");
  taken_[slot / 64] |= uint64_t{1} << (slot % 64);
  --free_;
}

uint32_t Slots::take_near(uint64_t wanted) {
  ensure(free_ > 0, "a slot is taken only from a disk with room");
  wanted %= count_;
  size_t word = wanted / 64;
  uint64_t open = ~taken_[word] & (UINT64_MAX << (wanted % 64));
  while (open == 0) {
    word = (word + 1) % taken_.size();
    open = ~taken_[word];
  }
  const auto slot = static_cast<uint32_t>((word * 64) + static_cast<size_t>(std::countr_zero(open)));
  take(slot);
  return slot;
}

void Slots::release(uint32_t slot) {
  ensure(!is_free(slot), "only a taken slot is released");
  taken_[slot / 64] &= ~(uint64_t{1} << (slot % 64));
  ++free_;
}

}  // namespace lull
