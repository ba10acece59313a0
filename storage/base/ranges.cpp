#include "storage/base/ranges.h"

#include <algorithm>
#include <numeric>

namespace lull {

uint64_t Ranges::bytes() const {
  uint64_t bytes = 0;
  for (const Range range : ranges_) bytes += range.length();
  return bytes;
}

std::span<const Range> Ranges::overlapping(Range range) const {
  if (range.from >= range.to) return {};
  const auto first = std::ranges::upper_bound(ranges_, range.from, {}, &Range::to);
  return {first, std::ranges::lower_bound(first, end(), range.to, {}, &Range::from)};
}

bool Ranges::covers(Range range) const {
  const std::span<const Range> found = overlapping(range);
  return !found.empty() && found.front().from <= range.from && range.to <= found.front().to;
}

Ranges Ranges::within(Range range) const {
  Ranges part;
  for (const Range each : overlapping(range))
    part.ranges_.push_back({std::max(each.from, range.from), std::min(each.to, range.to)});
  return part;
}

Ranges Ranges::without(const Ranges& others) const {
  Ranges rest = *this;
  rest.remove(others);
  return rest;
}

Ranges Ranges::moved(uint64_t from, uint64_t to) const {
  Ranges result = *this;
  for (Range& range : result.ranges_) range = {range.from - from + to, range.to - from + to};
  return result;
}

void Ranges::add(Range range) {
  if (range.from >= range.to) return;
  const auto first = std::ranges::lower_bound(ranges_, range.from, {}, &Range::to);
  const auto last = std::ranges::upper_bound(ranges_, range.to, {}, &Range::from);
  if (first < last) range = {std::min(range.from, first->from), std::max(range.to, std::prev(last)->to)};
  ranges_.insert(ranges_.erase(first, last), range);
}

void Ranges::add(const Ranges& others) {
  for (const Range range : others) add(range);
}

void Ranges::remove(Range range) {
  const std::span<const Range> found = overlapping(range);
  if (found.empty()) return;
  const Range before{found.front().from, range.from};
  const Range after{range.to, found.back().to};
  const auto first = ranges_.begin() + (found.data() - ranges_.data());
  ranges_.erase(first, first + std::ssize(found));
  add(before);
  add(after);
}

void Ranges::remove(const Ranges& others) {
  for (const Range range : others.overlapping(hull())) remove(range);
}

std::vector<Range> steps_of(const Ranges& ranges, uint64_t step_bytes) {
  std::vector<Range> steps;
  for (const Range range : ranges) {
    for (uint64_t at = range.from; at < range.to; at = steps.back().to)
      steps.push_back({at, std::min(range.to, ((at / step_bytes) + 1) * step_bytes)});
  }
  return steps;
}

void Ranges::coarsen(size_t most) {
  most = std::max<size_t>(most, 1);
  if (size() <= most) return;
  std::vector<size_t> starts(size() - 1);  // of the ranges that have a gap before them
  std::iota(starts.begin(), starts.end(), 1);
  std::ranges::stable_sort(starts, std::greater(),
                           [&](size_t start) { return ranges_[start].from - ranges_[start - 1].to; });
  starts.resize(most - 1);
  starts.push_back(size());
  std::ranges::sort(starts);

  std::vector<Range> merged;
  size_t first = 0;
  for (const size_t next : starts) {
    merged.push_back({ranges_[first].from, ranges_[next - 1].to});
    first = next;
  }
  ranges_ = std::move(merged);
}

}  // namespace lull
