// Which of a disk's slots are taken.
#pragma once

#include <cstdint>
#include <vector>

namespace lull {

class Slots {
 public:
  explicit Slots(uint32_t count = 0) { grow(count); }
  void grow(uint32_t count);

  uint32_t count() const { return count_; }

  uint32_t free() const { return free_; }
  bool is_free(uint32_t slot) const { return slot < count_ && ((taken_[slot / 64] >> (slot % 64)) & 1) == 0; }

  void take(uint32_t slot);
  uint32_t take_near(uint64_t wanted);  // the first free one from there on, wrapping around
  void release(uint32_t slot);

 private:
  uint32_t count_ = 0;
  uint32_t free_ = 0;
  std::vector<uint64_t> taken_{UINT64_MAX};  // the bits past the last slot are set
};

}  // namespace lull
