#include "storage/base/pool.h"

#include <array>
#include <new>

namespace lull {
namespace {

constexpr size_t kStepBytes = 64;
constexpr size_t kClasses = 33;
constexpr size_t kKeptBlocks = 4096;

struct FreeBlock {
  FreeBlock* next;
};

struct FreeList {
  FreeBlock* first = nullptr;
  size_t count = 0;
};

thread_local std::array<FreeList, kClasses> free_lists;

size_t class_of(size_t bytes) { return (bytes + kStepBytes - 1) / kStepBytes; }

}  // namespace

void* pool_allocate(size_t bytes) {
  const size_t size_class = class_of(bytes);
  if (size_class >= kClasses || free_lists[size_class].first == nullptr) {
    return ::operator new(size_class * kStepBytes);
  }
  FreeList& list = free_lists[size_class];
  FreeBlock* block = list.first;
  list.first = block->next;
  --list.count;
  return block;
}

void pool_free(void* block, size_t bytes) noexcept {
  const size_t size_class = class_of(bytes);
  if (!kRecycleMemory || size_class >= kClasses || free_lists[size_class].count >= kKeptBlocks) {
    ::operator delete(block);
    return;
  }
  FreeList& list = free_lists[size_class];
  list.first = new (block) FreeBlock{list.first};
  ++list.count;
}

}  // namespace lull
