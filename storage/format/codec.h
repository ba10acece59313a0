// Little-endian fields and checksums: all that on-disk structures are made of.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <utility>
#include <vector>

namespace lull {

using Bytes = std::span<const std::byte>;

uint64_t checksum(Bytes bytes, uint64_t seed);  // XXH3, 64 bits
uint32_t crc32c(Bytes bytes);

inline uint32_t load_u32(Bytes at) {
  return std::to_integer<uint32_t>(at[0]) | (std::to_integer<uint32_t>(at[1]) << 8) |
         (std::to_integer<uint32_t>(at[2]) << 16) | (std::to_integer<uint32_t>(at[3]) << 24);
}

inline void store_u32(uint32_t value, std::span<std::byte> at) {
  for (size_t i = 0; i < sizeof(value); ++i) at[i] = static_cast<std::byte>(value >> (8 * i));
}

class Encoder {
 public:
  template <size_t kWidth>
  Encoder& put(uint64_t value) {
    if (bytes_.size() < size_ + kWidth) bytes_.resize((2 * size_) + 64);
    std::byte* at = &bytes_[std::exchange(size_, size_ + kWidth)];
    for (size_t i = 0; i < kWidth; ++i) at[i] = static_cast<std::byte>(value >> (8 * i));
    return *this;
  }
  Encoder& u8(uint64_t value) { return put<1>(value); }
  Encoder& u16(uint64_t value) { return put<2>(value); }
  Encoder& u32(uint64_t value) { return put<4>(value); }
  Encoder& u64(uint64_t value) { return put<8>(value); }
  Encoder& text(const std::string& value);  // a u16 length, then the bytes

  void make_room(size_t bytes) {
    bytes_.resize(std::max(bytes_.size(), bytes));
  }  // if it is known how many will come
  Bytes bytes() const { return {bytes_.data(), size_}; }
  size_t size() const { return size_; }
  void copy_to(std::span<std::byte> out) const;

 private:
  std::vector<std::byte> bytes_;  // grown ahead of size_
  size_t size_ = 0;
};

// Reading past the end gives zeros and clears ok(), so a decoder checks once, when it is done.
class Decoder {
 public:
  explicit Decoder(Bytes bytes) : rest_(bytes) {}

  uint8_t u8() { return static_cast<uint8_t>(get(1)); }
  uint16_t u16() { return static_cast<uint16_t>(get(2)); }
  uint32_t u32() { return static_cast<uint32_t>(get(4)); }
  uint64_t u64() { return get(8); }
  std::string text();
  Bytes take(size_t count);

  void require(bool holds) { ok_ = ok_ && holds; }
  bool ok() const { return ok_; }
  bool more() const { return ok_ && !rest_.empty(); }

 private:
  uint64_t get(size_t width);

  Bytes rest_;
  bool ok_ = true;
};

// A sealed block starts with a u64 checksum of the rest of it.
constexpr size_t kSealBytes = 8;
void seal(std::span<std::byte> block, uint64_t seed);
bool is_sealed(Bytes block, uint64_t seed);

}  // namespace lull
