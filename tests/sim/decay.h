// What a simulated drive gets wrong without an error: bytes that have flipped, and writes that were lost or
// went to the wrong place. It lies over the platter, and a sector is right again once it is written.
#pragma once

#include <array>
#include <map>
#include <optional>

#include "storage/base/ranges.h"
#include "tests/sim/platter.h"

namespace lull::sim {

class Decay {
 public:
  bool empty() const { return sectors_.empty() && !trap_; }
  void flip(const Image& image, uint64_t offset, std::byte bits);
  // The next write into the area leaves what was there. If it is misdirected, it lands elsewhere in the area.
  void lose_next_write(Range area, bool misdirected) { trap_ = {area, misdirected}; }
  void lose_no_write(Range range = {0, UINT64_MAX});
  void undo(Range range);

  void on_read(uint64_t offset, std::span<std::byte> out) const;
  // Before the image changes. Gives whether the write is lost.
  bool on_write(const Image& image, Range range, std::span<const std::byte> start, Random& random);

 private:
  using Sector = std::array<std::byte, kSectorBytes>;

  Sector& freeze(const Image& image, uint64_t offset);

  std::map<uint64_t, Sector> sectors_;  // by offset
  std::optional<std::pair<Range, bool>> trap_;
};

}  // namespace lull::sim
