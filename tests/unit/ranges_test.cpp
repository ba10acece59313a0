#include "storage/base/ranges.h"

#include <doctest/doctest.h>

#include <bitset>

#include "storage/base/random.h"
#include "storage/table/geometry.h"

namespace lull {
namespace {

constexpr size_t kSpace = 64;

std::bitset<kSpace> bits_of(const Ranges& ranges) {
  std::bitset<kSpace> bits;
  for (const Range range : ranges) {
    REQUIRE((range.from < range.to && (range.from == 0 || !bits[range.from - 1])));
    for (uint64_t at = range.from; at < range.to; ++at) bits.set(at);
  }
  return bits;
}

TEST_CASE("ranges behave as a set of bytes") {
  Random random(1);
  const auto pick = [&] {
    const uint64_t from = random.below(kSpace);
    return Range{from, std::min<uint64_t>(kSpace, from + random.below(8))};
  };
  Ranges ranges;
  Ranges earlier;
  for (int round = 0; round < 3000; ++round) {
    const Range range = pick();
    const auto before = bits_of(ranges);
    const auto part = bits_of(Ranges(range));
    CHECK(ranges.overlaps(range) == (before & part).any());
    CHECK(ranges.covers(range) == (part.any() && (before & part) == part));
    CHECK(bits_of(ranges.within(earlier)) == (before & bits_of(earlier)));
    const bool adds = random.chance(0.5);
    adds ? ranges.add(range) : ranges.remove(range);
    REQUIRE(bits_of(ranges) == (adds ? before | part : before & ~part));
    if (random.chance(0.1)) earlier = ranges;
  }
}

TEST_CASE("coarsening closes the smallest gaps") {
  Ranges ranges;
  for (const uint64_t at : {0, 10, 12, 40, 43}) ranges.add({at, at + 1});
  ranges.coarsen(3);
  CHECK(std::vector(ranges.begin(), ranges.end()) == std::vector<Range>{{0, 1}, {10, 13}, {40, 44}});
}

TEST_CASE("a range of a striped extent is found again in the volume") {
  const Geometry geometry({.stripe_sets = 3, .extent_bytes = 4 * kMiB});
  Random random(2);
  for (int round = 0; round < 200; ++round) {
    const uint64_t offset = random.below(100 * kMiB);
    const Piece piece = geometry.piece_at({offset}, random.between(1, 2 * kMiB));
    const Ranges in_volume({offset, offset + piece.length});
    CHECK(geometry.to_volume(piece.extent, Ranges(piece.range())) == in_volume);
    CHECK(geometry.to_extent(piece.extent, in_volume) == Ranges(piece.range()));
  }
}

}  // namespace
}  // namespace lull
