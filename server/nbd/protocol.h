// The NBD protocol's numbers, lull's limits, and big-endian fields.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "storage/base/types.h"

namespace lull::nbd {

constexpr uint64_t kGreetingMagic = 0x4e42444d41474943;  // "NBDMAGIC"
constexpr uint64_t kOptionMagic = 0x49484156454f5054;    // "IHAVEOPT"
constexpr uint64_t kOptionReplyMagic = 0x3e889045565a9;
constexpr uint32_t kRequestMagic = 0x25609513;
constexpr uint32_t kSimpleReplyMagic = 0x67446698;
constexpr uint32_t kChunkMagic = 0x668e33ef;
constexpr uint32_t kExtendedRequestMagic = 0x21e41c71;
constexpr uint32_t kExtendedChunkMagic = 0x6e8a278c;

// The flags of an export.
constexpr uint16_t kHasFlags = 1 << 0;
constexpr uint16_t kReadOnly = 1 << 1;
constexpr uint16_t kSendFlush = 1 << 2;
constexpr uint16_t kSendFua = 1 << 3;
constexpr uint16_t kSendTrim = 1 << 5;
constexpr uint16_t kSendWriteZeroes = 1 << 6;
constexpr uint16_t kSendDontFragment = 1 << 7;
constexpr uint16_t kCanMultiConn = 1 << 8;
constexpr uint16_t kSendCache = 1 << 10;
constexpr uint16_t kSendFastZero = 1 << 11;

constexpr size_t kClientFlagsBytes = 4;
constexpr size_t kOptionHeaderBytes = 16;
constexpr size_t kRequestHeaderBytes = 28;
constexpr size_t kExtendedHeaderBytes = 32;

constexpr size_t kMaxOptionBytes = 64 * kKiB;
constexpr uint32_t kMaxPayloadBytes = 64 * kMiB;
constexpr uint32_t kAllocationContextId = 1;

// What a client and the server have agreed on.
struct Terms {
  bool structured_replies = false;
  bool extended_headers = false;  // only with structured replies, whose chunks then have these headers too
  bool allocation_context = false;

  size_t request_header_bytes() const {
    return extended_headers ? kExtendedHeaderBytes : kRequestHeaderBytes;
  }
};

template <class Number>
char* put(char* out, Number number) {
  const auto value = static_cast<uint64_t>(number);
#pragma GCC unroll 8
  for (size_t left = sizeof(Number); left > 0; --left) *out++ = static_cast<char>(value >> (8 * (left - 1)));
  return out;
}

// The numbers one after another, each as wide as its type.
template <class... Numbers>
std::string pack(Numbers... numbers) {
  std::string bytes((sizeof(Numbers) + ...), '\0');
  char* out = bytes.data();
  ((out = put(out, numbers)), ...);
  return bytes;
}

// Takes fields off the front of a message. Past its end they are empty or zero, and `overrun` is set.
class Fields {
 public:
  explicit Fields(std::string_view bytes) : left_(bytes) {}

  std::string_view bytes(size_t count) {
    overrun_ |= count > left_.size();
    if (overrun_) return {};
    const std::string_view taken = left_.substr(0, count);
    left_.remove_prefix(count);
    return taken;
  }

  template <class Number>
  Number number() {
    uint64_t value = 0;
#pragma GCC unroll 8
    for (const char byte : bytes(sizeof(Number))) value = (value << 8) | static_cast<uint8_t>(byte);
    return static_cast<Number>(value);
  }

  std::string_view counted_bytes() { return bytes(number<uint32_t>()); }
  bool overrun() const { return overrun_; }
  bool used_exactly() const { return !overrun_ && left_.empty(); }

 private:
  std::string_view left_;
  bool overrun_ = false;
};

}  // namespace lull::nbd
