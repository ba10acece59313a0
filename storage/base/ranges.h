// A set of byte ranges.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace lull {

struct Range {
  uint64_t from = 0;
  uint64_t to = 0;  // the first byte that is not in it

  bool operator==(const Range&) const = default;
  uint64_t length() const { return to - from; }
};

// In order, with a gap between each two. A change takes time by their number, so they should be thousands at
// most.
class Ranges {
 public:
  Ranges() = default;
  explicit Ranges(Range range) { add(range); }

  bool operator==(const Ranges&) const = default;
  bool empty() const { return ranges_.empty(); }
  size_t size() const { return ranges_.size(); }
  auto begin() const { return ranges_.begin(); }
  auto end() const { return ranges_.end(); }
  uint64_t bytes() const;
  Range hull() const { return empty() ? Range() : Range{ranges_.front().from, ranges_.back().to}; }

  bool overlaps(Range range) const { return !empty() && !overlapping(range).empty(); }
  bool covers(Range range) const;
  Ranges within(Range range) const;
  Ranges within(const Ranges& others) const { return without(without(others)); }
  Ranges without(const Ranges& others) const;
  Ranges moved(uint64_t from, uint64_t to) const;  // so that what was at `from` is at `to`

  void add(Range range);
  void add(const Ranges& others);
  void remove(Range range);
  void remove(const Ranges& others);
  void coarsen(size_t most);  // closes the smallest gaps, until there are no more ranges than that

 private:
  std::span<const Range> overlapping(Range range) const;

  std::vector<Range> ranges_;
};

// The same bytes, cut at each multiple of `step_bytes`.
std::vector<Range> steps_of(const Ranges& ranges, uint64_t step_bytes);

}  // namespace lull
