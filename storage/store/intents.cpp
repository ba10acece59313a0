#include "storage/store/intents.h"

#include <algorithm>

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr uint64_t kRegionBytes = 64 * kMiB;
constexpr uint64_t kMostRegionsAhead = 8;

// Extents under 1 MiB are for tiny volumes, which should still have several regions.
size_t extents_in_a_region(uint64_t extent_bytes) {
  return extent_bytes < kMiB ? 2 : kRegionBytes / extent_bytes;
}

}  // namespace

Intents::Intents(Runtime& runtime, Table& table, const Redundancy& redundancy, Flusher& flusher)
    : runtime_(runtime),
      table_(table),
      redundancy_(redundancy),
      flusher_(flusher),
      region_extents_(extents_in_a_region(table_.extent_bytes())) {}

std::pair<ExtentId, ExtentId> Intents::region_around(ExtentId extent) const {
  const size_t first = round_down(extent, region_extents_);
  return {ExtentId(first), ExtentId(std::min(first + region_extents_, table_.extent_count()))};
}

void Intents::touch(size_t region) {
  if (region >= regions_.size()) regions_.resize(region + 1);
  regions_[region].last_marked = runtime_.now();
  ++regions_[region].marks;
  if (!std::exchange(regions_[region].listed, true)) listed_.push_back(region);
}

void Intents::mark_alone(ExtentId extent) {
  if (!redundancy_.is_redundant() || !table_.placed(extent)) return;
  touch(extent / region_extents_);
  table_.set_dirty(extent, true);
}

bool Intents::is_unmarked(ExtentId extent) const {
  return redundancy_.is_redundant() && !table_.dirty(extent) && !planted(PlantedBug::skip_intent);
}

void Intents::mark(ExtentId extent, uint64_t run_bytes) {
  if (!redundancy_.is_redundant() || planted(PlantedBug::skip_intent)) return;
  if (table_.dirty(extent)) return touch(extent / region_extents_);
  const uint64_t ahead =
      std::min(kMostRegionsAhead, 4 * run_bytes / (region_extents_ * table_.extent_bytes()));
  const auto [first, last] = region_around(extent);
  const size_t end = std::min(last + (ahead * region_extents_), table_.extent_count());
  for (ExtentId each = first; each < end; ++each) mark_alone(each);
}

Task<> Intents::sweep(Duration age) {
  std::vector<std::pair<size_t, uint64_t>> quiet;
  for (const size_t region : listed_) {
    if (runtime_.now() - regions_[region].last_marked >= age)
      quiet.emplace_back(region, regions_[region].marks);
  }
  if (quiet.empty()) co_return;
  co_await flusher_.settle();
  if (runtime_.failed()) co_return;

  for (const auto& [region, marks] : quiet) {
    if (regions_[region].marks != marks) continue;
    regions_[region].listed = false;
    const auto [first, last] = region_around(ExtentId(region * region_extents_));
    for (ExtentId extent = first; extent < last; ++extent) {
      if (!table_.unsynced(extent)) table_.set_dirty(extent, false);
    }
  }
  std::erase_if(listed_, [&](size_t region) { return !regions_[region].listed; });
}

}  // namespace lull
