#include "storage/io/trims.h"

#include <algorithm>

namespace lull {

Trims::Ends::const_iterator Trims::first_after(uint64_t offset) const {
  const auto next = ends_.lower_bound(offset);
  return next != ends_.begin() && std::prev(next)->second > offset ? std::prev(next) : next;
}

Ranges Trims::within(Range range) const {
  Ranges found;
  for (auto each = first_after(range.from); each != ends_.end() && each->first < range.to; ++each)
    found.add({std::max(range.from, each->first), std::min(range.to, each->second)});
  return found;
}

std::optional<Range> Trims::first_from(uint64_t offset) const {
  const auto found = first_after(offset);
  if (found == ends_.end()) return std::nullopt;
  return Range{std::max(offset, found->first), found->second};
}

void Trims::add(Range range) {
  remove(range);
  bytes_ += range.length();
  const auto next = ends_.lower_bound(range.from);
  if (next != ends_.begin() && std::prev(next)->second == range.from) {
    std::prev(next)->second = range.to;
  } else {
    ends_.emplace(range.from, range.to);
  }
}

void Trims::remove(Range range) {
  for (const Range part : within(range)) {
    for (auto each = first_after(part.from); each != ends_.end() && each->first < part.to;
         each = first_after(part.from)) {
      const auto [from, to] = *each;
      ends_.erase(each);
      if (from < part.from) ends_.emplace(from, part.from);
      if (to > part.to) ends_.emplace(part.to, to);
    }
    bytes_ -= part.length();
  }
}

}  // namespace lull
