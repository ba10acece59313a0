// Shared, page-aligned memory for data. Whoever does I/O on a buffer holds a reference, so memory that
// a hung disk may still touch is never reused. Engine thread only: the count is not atomic.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

namespace lull {

class Buffer {
 public:
  Buffer() = default;
  static Buffer allocate(size_t size);  // not cleared
  static Buffer zeroed(size_t size);
  // Has a size but no bytes. Trace replay runs the engine on these; copying to or from one does nothing.
  static Buffer hollow(size_t size) { return {nullptr, nullptr, size}; }

  Buffer(const Buffer& other) : Buffer(other.block_, other.data_, other.size_) {}
  Buffer(Buffer&& other) noexcept { swap(other); }
  Buffer& operator=(Buffer other) noexcept {
    swap(other);
    return *this;
  }
  ~Buffer() {
    if (block_ != nullptr && --block_->references == 0) release(block_);
  }

  std::byte* data() const { return data_; }
  size_t size() const { return size_; }
  std::span<std::byte> bytes() const { return {data_, is_hollow() ? 0 : size_}; }
  bool is_hollow() const { return data_ == nullptr; }

  Buffer slice(size_t offset, size_t size) const;  // shares the memory
  Buffer like(size_t size) const { return is_hollow() ? hollow(size) : allocate(size); }
  void copy_from(const Buffer& source) const;  // of the same size
  void clear() const;

 private:
  struct Block {
    std::byte* memory;
    Block* next_free;
    uint32_t references;
    uint32_t size_class;
  };
  struct Spares;

  Buffer(Block* block, std::byte* data, size_t size) : block_(block), data_(data), size_(size) {
    if (block_ != nullptr) ++block_->references;
  }
  void swap(Buffer& other) noexcept {
    std::swap(block_, other.block_);
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
  }
  static Spares& spares();
  static void release(Block* block) noexcept;

  Block* block_ = nullptr;
  std::byte* data_ = nullptr;
  size_t size_ = 0;
};

}  // namespace lull
