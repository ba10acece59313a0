// Decides between copies that differ.
#include <algorithm>
#include <cstring>

#include "storage/redundancy/redundancy.h"

namespace lull {

CopySet vote(const CopyKeys& sources, std::span<const Buffer> contents, uint64_t offset, uint64_t length) {
  ensure(sources.size() == contents.size(), "each source has been read");
  CopySet outvoted;
  if (contents.size() == 1 || contents[0].is_hollow()) return outvoted;
  for (uint64_t at = offset; at < offset + length; at += kPageBytes) {
    const uint64_t bytes = std::min(kPageBytes, offset + length - at);
    const auto same = [&](const Buffer& first, const Buffer& second) {
      return std::memcmp(first.data() + at, second.data() + at, bytes) == 0;
    };
    const auto votes = [&](const Buffer& content) {
      return std::ranges::count_if(
          contents, [&](const Buffer& other) { return &other == &content || same(content, other); });
    };
    if (votes(contents[0]) == std::ssize(contents)) continue;
    const Buffer& winner = *std::ranges::max_element(contents, {}, votes);
    for (size_t i = 0; i < contents.size(); ++i) {
      if (!same(contents[i], winner)) outvoted.add(sources[i]);
    }
    contents[0].slice(at, bytes).copy_from(winner.slice(at, bytes));
  }
  return outvoted;
}

}  // namespace lull
