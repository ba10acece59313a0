#include "storage/base/buffer.h"

#include <array>
#include <bit>
#include <cstdlib>
#include <cstring>
#include <new>

#include "storage/base/error.h"
#include "storage/base/pool.h"
#include "storage/base/types.h"

namespace lull {
namespace {

constexpr size_t kSpareBytes = 64 * kMiB;
constexpr uint32_t kLargestSpareClass = 24;  // 16 MiB

}  // namespace

// Freed blocks by power of two, the last freed first, since it is still in the CPU's cache.
struct Buffer::Spares {
  std::array<Block*, 64> first{};
  size_t bytes = 0;
};

Buffer::Spares& Buffer::spares() {
  thread_local Spares spares;
  return spares;
}

Buffer Buffer::allocate(size_t size) {
  const auto size_class = static_cast<uint32_t>(std::bit_width(std::max(size, kPageBytes) - 1));
  Spares& spare = spares();
  Block* block = spare.first[size_class];
  if (block != nullptr) {
    spare.first[size_class] = block->next_free;
    spare.bytes -= size_t{1} << size_class;
  } else {
    const size_t bytes =
        size_class <= kLargestSpareClass ? size_t{1} << size_class : round_up(size, kPageBytes);
    auto* memory = static_cast<std::byte*>(std::aligned_alloc(kPageBytes, bytes));
    if (memory == nullptr) throw std::bad_alloc();
    block = new Block{.memory = memory, .size_class = size_class};
  }
  return {block, block->memory, size};
}

Buffer Buffer::zeroed(size_t size) {
  Buffer buffer = allocate(size);
  buffer.clear();
  return buffer;
}

void Buffer::release(Block* block) noexcept {
  Spares& spare = spares();
  const size_t bytes = size_t{1} << block->size_class;
  if (kRecycleMemory && block->size_class <= kLargestSpareClass && spare.bytes + bytes <= kSpareBytes) {
    block->next_free = std::exchange(spare.first[block->size_class], block);
    spare.bytes += bytes;
    return;
  }
  std::free(block->memory);
  delete block;
}

Buffer Buffer::slice(size_t offset, size_t size) const {
  ensure(offset <= size_ && size <= size_ - offset, "a slice lies inside its buffer");
  return {block_, is_hollow() ? nullptr : data_ + offset, size};
}

void Buffer::copy_from(const Buffer& source) const {
  ensure(source.size_ == size_, "a copy is between buffers of one size");
  if (!is_hollow() && !source.is_hollow()) std::memmove(data_, source.data_, size_);
}

void Buffer::clear() const {
  if (!is_hollow()) std::memset(data_, 0, size_);
}

}  // namespace lull
