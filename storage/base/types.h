// Units, offsets and ids. Each has its own type, so that one cannot be passed as another.
#pragma once

#include <chrono>
#include <compare>
#include <cstddef>
#include <cstdint>

namespace lull {

using Duration = std::chrono::nanoseconds;
using Time = Duration;  // since the loop started
constexpr Time kNever = Time::max();
constexpr double kSecondsPerDay = 86400;

constexpr double to_seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }
constexpr Duration from_seconds(double seconds) { return Duration(static_cast<int64_t>(seconds * 1e9)); }

constexpr uint64_t kKiB = 1024;
constexpr uint64_t kMiB = kKiB * kKiB;
constexpr uint64_t kGiB = kMiB * kKiB;
constexpr uint64_t kTiB = kGiB * kKiB;

// The largest sector we support. Buffers and all on-disk structures are aligned to it.
constexpr uint64_t kPageBytes = 4096;
constexpr uint64_t kSectorBytes = 512;  // the smallest

constexpr uint64_t round_down(uint64_t value, uint64_t unit) { return value / unit * unit; }
constexpr uint64_t divide_up(uint64_t value, uint64_t unit) { return (value + unit - 1) / unit; }
constexpr uint64_t round_up(uint64_t value, uint64_t unit) { return divide_up(value, unit) * unit; }

template <class Tag>
struct Offset {
  uint64_t bytes = 0;

  auto operator<=>(const Offset&) const = default;
  constexpr Offset operator+(uint64_t length) const { return {bytes + length}; }
  constexpr uint64_t operator-(Offset earlier) const { return bytes - earlier.bytes; }
};
using VolumeOffset = Offset<struct VolumeTag>;
using DiskOffset = Offset<struct DiskTag>;

// Made only explicitly, but usable as an array index.
template <class Tag, class Value>
class Id {
 public:
  constexpr Id() = default;
  constexpr explicit Id(size_t value) : value_(static_cast<Value>(value)) {}
  constexpr operator size_t() const { return value_; }
  constexpr Id& operator++() {
    ++value_;
    return *this;
  }

 private:
  Value value_ = 0;
};
using DiskId = Id<struct DiskIdTag, uint16_t>;
using ExtentId = Id<struct ExtentIdTag, uint32_t>;
using ClientId = Id<struct ClientIdTag, uint32_t>;  // an NBD connection, or a process in a trace

constexpr size_t kMaxDisks = 4096;
constexpr size_t kMaxCopies = 8;

}  // namespace lull
