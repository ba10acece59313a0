#include "storage/cache/line_index.h"

#include <absl/container/btree_set.h>

#include "storage/base/counting_allocator.h"
#include "storage/base/error.h"

namespace lull {
namespace {

// Shares of the segments. Lasting data gives way only beyond the first, and nearby data only beyond the
// second.
constexpr double kLastingShare = 0.75;
constexpr double kNearbyShare = 0.125;
constexpr double kAheadShare = 0.5;  // at most

struct ByAddress {
  bool operator()(const CacheLine& a, const CacheLine& b) const { return a.address < b.address; }
};

Range whole_sectors(Range range) {
  return {round_down(range.from, kSectorBytes), round_up(range.to, kSectorBytes)};
}

}  // namespace

struct LineIndex::Tree {
  using Set = absl::btree_set<CacheLine, ByAddress, CountingAllocator<CacheLine>>;

  // The first line that ends after `address`.
  Set::iterator first_after(uint64_t address) {
    const auto next = lines.lower_bound({.address = address});
    return next != lines.begin() && std::prev(next)->end() > address ? std::prev(next) : next;
  }

  uint64_t bytes = 0;
  Set lines{ByAddress(), CountingAllocator<CacheLine>(&bytes)};
};

LineIndex::LineIndex(const CacheLayout& layout)
    : layout_(layout), tree_(std::make_unique<Tree>()), segments_(layout.segments) {}

LineIndex::~LineIndex() = default;

uint64_t LineIndex::memory_bytes() const {
  return tree_->bytes + (stored_lines_ * sizeof(uint64_t)) + (segments_.size() * sizeof(Segment));
}

double LineIndex::share(Keep keep) const {
  return static_cast<double>(queue(keep).size()) / static_cast<double>(segments_.size());
}

// A tenth is kept back for what the readers have passed.
uint64_t LineIndex::room_ahead() const {
  const double rest = 1 - std::min(share(Keep::lasting), kLastingShare) - kNearbyShare;
  return static_cast<uint64_t>(0.9 * std::min(kAheadShare, rest) * static_cast<double>(layout_.bytes()));
}

std::vector<CacheLine> LineIndex::find(Range range) const {
  range = whole_sectors(range);
  std::vector<CacheLine> found;
  for (auto line = tree_->first_after(range.from); line != tree_->lines.end() && line->address < range.to;
       ++line)
    found.push_back(line->clipped(range));
  return found;
}

std::vector<CacheLine> LineIndex::first_from(uint64_t address, size_t most) const {
  std::vector<CacheLine> found;
  for (auto line = tree_->lines.lower_bound({.address = address});
       line != tree_->lines.end() && found.size() < most; ++line)
    found.push_back(*line);
  return found;
}

bool LineIndex::is_ageing(const CacheLine& line) const {
  const Segment& segment = segments_[line.segment];
  if (segment.keep != Keep::lasting) return true;
  const std::deque<uint32_t>& lasting = queue(Keep::lasting);
  const bool is_crowded = share(Keep::lasting) > kLastingShare / 2 || stored_lines_ > layout_.most_lines / 2;
  return is_crowded && segment.serial - segments_[lasting.front()].serial < lasting.size() / 2;
}

bool LineIndex::is_over_limit() const {
  return std::max(tree_->lines.size(), stored_lines_) >= layout_.most_lines;
}

Keep LineIndex::choose_victim(Keep wanted) const {
  const auto most_of_the_lines = [&] { return is_over_limit() && used_segments_ < segments_.size(); };
  if (share(Keep::lasting) > kLastingShare || (most_of_the_lines() && !queue(Keep::lasting).empty()))
    return Keep::lasting;
  if (share(Keep::nearby) > kNearbyShare || (wanted == Keep::lasting && !queue(Keep::nearby).empty()))
    return Keep::nearby;
  for (const Keep keep : {Keep::ahead, Keep::nearby}) {
    if (!queue(keep).empty()) return keep;
  }
  return Keep::lasting;
}

bool LineIndex::evict(Keep keep) {
  if (queue(keep).empty() || segments_[queue(keep).front()].writes > 0) return false;
  const uint32_t number = queue(keep).front();
  for (const uint64_t address : segments_[number].addresses) {
    auto line = tree_->lines.lower_bound({.address = address});
    while (line != tree_->lines.end() && line->address < address + kMaxLineBytes) {
      if (line->segment != number) {
        ++line;
        continue;
      }
      cached_bytes_ -= line->sectors * kSectorBytes;
      line = tree_->lines.erase(line);
    }
  }
  stored_lines_ -= segments_[number].addresses.size();
  segments_[number] = {};
  queues_[static_cast<size_t>(keep)].pop_front();
  --used_segments_;
  next_free_ = number;
  return true;
}

bool LineIndex::open(Keep keep) {
  if (!queue(keep).empty()) segments_[queue(keep).back()].addresses.shrink_to_fit();
  if (keep == Keep::ahead && share(keep) >= kAheadShare && !evict(keep)) return false;
  if (used_segments_ == segments_.size() && !evict(choose_victim(keep))) return false;
  while (segments_[next_free_].in_use) next_free_ = (next_free_ + 1) % layout_.segments;
  restore({.number = next_free_, .keep = keep});
  segments_[next_free_].filled_bytes = 0;
  return true;
}

void LineIndex::restore(CacheSegment segment) {
  if (segments_[segment.number].in_use) return;
  std::deque<uint32_t>& others = queues_[static_cast<size_t>(segment.keep)];
  segments_[segment.number] = {.in_use = true,
                               .keep = segment.keep,
                               .serial = others.empty() ? 0 : segments_[others.back()].serial + 1,
                               .filled_bytes = layout_.segment_bytes};
  others.push_back(segment.number);
  ++used_segments_;
}

std::optional<CacheLine> LineIndex::begin_write(Keep keep, uint64_t bytes) {
  ensure(bytes % kSectorBytes == 0 && bytes <= std::min(kMaxLineBytes, layout_.segment_bytes),
         "a line is whole sectors, and fits a segment");
  while (is_over_limit()) {
    if (!evict(choose_victim(keep))) return std::nullopt;
  }
  const uint64_t taken = round_up(bytes, kPageBytes);
  const bool fits =
      !queue(keep).empty() && segments_[queue(keep).back()].filled_bytes + taken <= layout_.segment_bytes;
  if (!fits && !open(keep)) return std::nullopt;

  Segment& segment = segments_[queue(keep).back()];
  const auto sectors = static_cast<uint16_t>(bytes / kSectorBytes);
  const CacheLine line{.segment = queue(keep).back(),
                       .page = static_cast<uint16_t>(segment.filled_bytes / kPageBytes),
                       .stored = sectors,
                       .sectors = sectors};
  segment.filled_bytes += taken;
  ++segment.writes;
  return line;
}

void LineIndex::insert(const CacheLine& line) {
  if (!segments_[line.segment].in_use) return;
  erase({line.address, line.end()});
  tree_->lines.insert(line);
  segments_[line.segment].addresses.push_back(uint64_t{line.address});
  ++stored_lines_;
  cached_bytes_ += line.sectors * kSectorBytes;
}

// At the limit, a line that would be cut in two loses its second part.
bool LineIndex::erase(Range range) {
  range = whole_sectors(range);
  std::vector<CacheLine> remains;
  bool any = false;
  auto line = tree_->first_after(range.from);
  for (; line != tree_->lines.end() && line->address < range.to; line = tree_->lines.erase(line)) {
    if (line->address < range.from) remains.push_back(line->clipped({0, range.from}));
    if (line->end() > range.to && (remains.empty() || tree_->lines.size() < layout_.most_lines))
      remains.push_back(line->clipped({range.to, line->end()}));
    cached_bytes_ -= line->sectors * kSectorBytes;
    any = true;
  }
  for (const CacheLine& part : remains) {
    tree_->lines.insert(part);
    cached_bytes_ += part.sectors * kSectorBytes;
  }
  return any;
}

std::vector<CacheSegment> LineIndex::segments_in_use() const {
  std::vector<CacheSegment> found;
  for (const std::deque<uint32_t>& numbers : queues_) {
    for (const uint32_t number : numbers) found.push_back({number, segments_[number].keep});
  }
  return found;
}

}  // namespace lull
