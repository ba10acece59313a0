// An allocator that keeps a running total of the memory that a container takes.
#pragma once

#include <cstdint>
#include <memory>

namespace lull {

template <class T>
struct CountingAllocator {
  using value_type = T;

  explicit CountingAllocator(uint64_t* total) : bytes(total) {}
  template <class Other>
  CountingAllocator(const CountingAllocator<Other>& other) : bytes(other.bytes) {}
  bool operator==(const CountingAllocator&) const = default;

  T* allocate(size_t count) {
    *bytes += count * sizeof(T);
    return std::allocator<T>().allocate(count);
  }
  void deallocate(T* block, size_t count) {
    *bytes -= count * sizeof(T);
    std::allocator<T>().deallocate(block, count);
  }

  uint64_t* bytes;
};

}  // namespace lull
