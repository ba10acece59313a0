#include "storage/store/intents.h"

#include <algorithm>

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr uint64_t kRegionBytes = 64 * kMiB;
constexpr uint64_t kMostRegionsAhead = 8;
// Writes that keep landing in new regions get twice as many marked at once after each 16, up to 16 regions.
constexpr unsigned kMarksToDouble = 16;
constexpr unsigned kMostDoublings = 4;
// Under such writes a region stays marked until there have been this many for each that is marked.
constexpr uint64_t kRoundsKept = 8;
constexpr Duration kLongestKept = std::chrono::minutes(10);

// Extents under 1 MiB are for tiny volumes, which should still have several regions.
size_t extents_in_a_region(uint64_t extent_bytes) {
  return extent_bytes < kMiB ? 2 : kRegionBytes / extent_bytes;
}

}  // namespace

Intents::Intents(Runtime& runtime, Table& table, const Redundancy& redundancy, const Locks& locks, Sums& sums,
                 Flusher& flusher)
    : runtime_(runtime),
      table_(table),
      redundancy_(redundancy),
      locks_(locks),
      sums_(sums),
      flusher_(flusher),
      region_extents_(extents_in_a_region(table_.extent_bytes())) {}

std::pair<ExtentId, ExtentId> Intents::region_around(ExtentId extent) const {
  const size_t first = round_down(extent, region_extents_);
  return {ExtentId(first), ExtentId(std::min(first + region_extents_, table_.extent_count()))};
}

void Intents::touch(size_t region) {
  last_touched_ = runtime_.now();
  regions_[region] = {.last_marked = last_touched_, .last_touch = ++touches_};
}

void Intents::mark_alone(ExtentId extent) {
  if (!redundancy_.needs_write_intent() || !table_.placed(extent)) return;
  touch(extent / region_extents_);
  table_.set_dirty(extent, true);
}

bool Intents::is_unmarked(ExtentId extent) const {
  return redundancy_.needs_write_intent() && !table_.dirty(extent) && !planted(PlantedBug::skip_intent);
}

void Intents::mark(ExtentId extent, uint64_t run_bytes) {
  if (!redundancy_.needs_write_intent() || planted(PlantedBug::skip_intent)) return;
  if (table_.dirty(extent)) return touch(extent / region_extents_);
  const uint64_t ahead =
      std::min(kMostRegionsAhead, 4 * run_bytes / (region_extents_ * table_.extent_bytes()));
  if (run_bytes == 0) scattering_.raise(runtime_.now());
  const size_t reach = region_extents_
                       << std::min(kMostDoublings, scattering_.level(runtime_.now()) / kMarksToDouble);
  const size_t first = round_down(extent, reach);
  const size_t end = std::max(first + reach, region_around(extent).second + (ahead * region_extents_));
  for (ExtentId each(first); each < std::min(end, table_.extent_count()); ++each) {
    if (table_.placed(each) && !table_.dirty(each)) mark_alone(each);
  }
}

bool Intents::is_quiet(const Region& region, Duration age) const {
  const Duration unwritten = runtime_.now() - region.last_marked;
  const bool may_be_revisited = runtime_.now() - last_touched_ < age / 10 && unwritten < kLongestKept &&
                                touches_ - region.last_touch < kRoundsKept * regions_.size();
  return unwritten >= age && !may_be_revisited;
}

Task<> Intents::sweep(Duration age) {
  std::vector<std::pair<size_t, uint64_t>> quiet;
  std::vector<Home> slots;
  for (const auto& [region, state] : regions_) {
    if (!is_quiet(state, age)) continue;
    const auto [first, last] = region_around(ExtentId(region * region_extents_));
    bool claimed = false;  // by work that has made its mark, and may not have set its sums yet
    for (CopyKey key = table_.key(first, 0); key < table_.key(last, 0) && table_.header().checksums; ++key) {
      claimed |= locks_.is_claimed(key);
      if (table_.dirty(table_.extent_of(key))) slots.push_back(table_.home(key));
    }
    if (!claimed) quiet.emplace_back(region, state.last_touch);
  }
  if (quiet.empty()) co_return;
  co_await flusher_.settle();
  const Error error = co_await sums_.write_back(std::move(slots));
  if (failed(error) || runtime_.failed()) co_return;

  for (const auto& [region, last_touch] : quiet) {
    const auto found = regions_.find(region);
    if (found == regions_.end() || found->second.last_touch != last_touch) continue;
    regions_.erase(found);
    const auto [first, last] = region_around(ExtentId(region * region_extents_));
    for (ExtentId extent = first; extent < last; ++extent) {
      if (!table_.unsynced(extent)) table_.set_dirty(extent, false);
    }
  }
}

}  // namespace lull
