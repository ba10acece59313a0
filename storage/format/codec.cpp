#include "storage/format/codec.h"

#include <isa-l/crc.h>
#include <xxhash.h>
#ifdef LULL_XXH_DISPATCH
#include <xxh_x86dispatch.h>  // the same hash, with the widest vectors that the CPU has
#endif

#include <algorithm>

#include "storage/base/error.h"

namespace lull {

uint64_t checksum(Bytes bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

// ISA-L leaves both inversions to its caller. It does not write to the buffer, though its type allows that.
uint32_t crc32c(Bytes bytes) {
  auto* data = reinterpret_cast<unsigned char*>(const_cast<std::byte*>(bytes.data()));
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), UINT32_MAX);
}

Encoder& Encoder::text(const std::string& value) {
  ensure(value.size() <= UINT16_MAX, "text on disk is short");
  u16(value.size());
  for (const char letter : value) u8(static_cast<uint8_t>(letter));
  return *this;
}

void Encoder::copy_to(std::span<std::byte> out) const {
  ensure(size_ <= out.size(), "a structure fits its place");
  std::ranges::copy(bytes(), out.begin());
}

Bytes Decoder::take(size_t count) {
  require(count <= rest_.size());
  if (!ok_) return {};
  const Bytes taken = rest_.first(count);
  rest_ = rest_.subspan(count);
  return taken;
}

uint64_t Decoder::get(size_t width) {
  uint64_t value = 0;
  unsigned shift = 0;
  for (const std::byte byte : take(width)) {
    value |= std::to_integer<uint64_t>(byte) << shift;
    shift += 8;
  }
  return value;
}

std::string Decoder::text() {
  std::string value;
  for (const std::byte byte : take(u16())) value += std::to_integer<char>(byte);
  return value;
}

void seal(std::span<std::byte> block, uint64_t seed) {
  Encoder().u64(checksum(block.subspan(kSealBytes), seed)).copy_to(block);
}

bool is_sealed(Bytes block, uint64_t seed) {
  return block.size() >= kSealBytes && Decoder(block).u64() == checksum(block.subspan(kSealBytes), seed);
}

}  // namespace lull
