#include "storage/table/geometry.h"

namespace lull {

Range pages_around(Range range) {
  return {round_down(range.from, kPageBytes), round_up(range.to, kPageBytes)};
}

Ranges pages_around(const Ranges& ranges) {
  Ranges pages;
  for (const Range range : ranges) pages.add(pages_around(range));
  return pages;
}

uint64_t Geometry::granules_touched(const Ranges& ranges) const {
  uint64_t granules = 0;
  for (const Range range : ranges) granules |= granules_touched(range.from, range.length());
  return granules;
}

uint64_t Geometry::granules_covered(const Ranges& ranges) const {
  uint64_t granules = 0;
  for (const Range range : ranges) granules |= granules_covered(range.from, range.length());
  return granules;
}

Ranges Geometry::ranges_of(uint64_t granules) const {
  Ranges ranges;
  for_each_run(granules, 0, extent_bytes_,
               [&](uint64_t offset, uint64_t length) { ranges.add({offset, offset + length}); });
  return ranges;
}

Ranges Geometry::to_volume(ExtentId extent, const Ranges& ranges) const {
  Ranges in_volume;
  for (const Range range : ranges) {
    for (uint64_t at = range.from; at < range.to; at = round_up(at + 1, chunk_bytes_)) {
      const uint64_t from = offset_of(extent, at);
      in_volume.add({from, from + (std::min(range.to, round_up(at + 1, chunk_bytes_)) - at)});
    }
  }
  return in_volume;
}

Ranges Geometry::to_extent(ExtentId extent, const Ranges& in_volume) const {
  if (!in_volume.overlaps(hull_in_volume(extent))) return {};
  if (in_volume.covers(hull_in_volume(extent))) return Ranges({0, extent_bytes_});
  Ranges ranges;
  for (uint64_t at = 0; at < extent_bytes_; at += chunk_bytes_) {
    const uint64_t from = offset_of(extent, at);
    ranges.add(in_volume.within({from, from + chunk_bytes_}).moved(from, at));
  }
  return ranges;
}

}  // namespace lull
