#include "tests/sim/windows.h"

#include <algorithm>
#include <array>

namespace lull::sim {

Windows::Windows(Random& random, uint64_t size_bytes, uint64_t extent_bytes) {
  constexpr uint64_t kMostReachBytes = 96 * kKiB;
  std::vector<uint64_t> middles;
  for (const uint64_t place : {uint64_t{0}, 4 * kGiB, 2 * kTiB, size_bytes, random.below(size_bytes)}) {
    if (place > size_bytes) continue;
    middles.push_back(place);
    for (const uint64_t unit : {extent_bytes, random.pick(std::array{kMiB, extent_bytes / 64})}) {
      const uint64_t before = round_down(place - std::min(place, extent_bytes), unit);
      middles.push_back(std::min(size_bytes, before + (random.below(4) * unit)));
    }
  }
  std::ranges::sort(middles);

  uint64_t end = 0;
  for (const uint64_t middle : middles) {
    const uint64_t reach = round_up(random.between(kPageBytes, kMostReachBytes), kSectorBytes);
    const uint64_t from = std::max(end, round_down(middle - std::min(middle, reach), kSectorBytes));
    const uint64_t to = std::min(size_bytes, round_down(middle + reach, kSectorBytes));
    if (from >= to) continue;
    windows_.push_back(
        {.first = windows_.empty() ? 0 : sectors(), .count = (to - from) / kSectorBytes, .offset = {from}});
    end = to;
  }
}

std::vector<Windows::Window>::const_iterator Windows::window_of(uint64_t sector) const {
  return std::prev(std::ranges::upper_bound(windows_, sector, {}, &Window::first));
}

VolumeOffset Windows::offset_of(uint64_t sector) const {
  const Window& window = *window_of(sector);
  return window.offset + ((sector - window.first) * kSectorBytes);
}

uint64_t Windows::bytes_of(Model::Range range) const {
  return range.count == 0
             ? 0
             : (offset_of(range.first + range.count - 1) - offset_of(range.first)) + kSectorBytes;
}

Model::Range Windows::clip(Model::Range range, uint64_t longest_gap_bytes) const {
  auto last = window_of(range.first);
  while (std::next(last) != windows_.end() &&
         std::next(last)->offset - last->offset <= (last->count * kSectorBytes) + longest_gap_bytes)
    ++last;
  return {range.first, std::min(range.count, last->first + last->count - range.first)};
}

}  // namespace lull::sim
