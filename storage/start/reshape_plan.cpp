#include "storage/start/reshape_plan.h"

#include <algorithm>

#include "storage/base/error.h"
#include "storage/format/sum_page.h"

namespace lull {

std::optional<DiskAreas> enlarged_areas(const TableHeader& header, const DiskEntry& entry,
                                        uint64_t disk_bytes) {
  const DiskAreas& old = entry.areas;
  const uint64_t size = round_down(disk_bytes, kPageBytes);
  if (entry.role != Role::data || old.format() == 1 || size <= old.size_bytes) return std::nullopt;
  DiskAreas areas = old;
  areas.size_bytes = size;
  areas.last_label = {size - margin_bytes(size) - kPageBytes};
  if (areas.last_label.bytes < old.size_bytes) return std::nullopt;

  const auto slots_before = [&](DiskOffset end) {
    return std::min((end - areas.data) / header.extent_bytes, kMaxExtents);
  };
  DiskOffset end = areas.last_label;
  if (old.sums_bytes > 0) {
    areas.sums_bytes = sum_area_bytes(slots_before(end) * (header.extent_bytes / header.block_bytes()));
    if (end.bytes < old.size_bytes + areas.sums_bytes) return std::nullopt;
    end = areas.sums = {end.bytes - areas.sums_bytes};
  }
  areas.slots = static_cast<uint32_t>(slots_before(end));
  return areas.slots > old.slots ? std::optional(areas) : std::nullopt;
}

bool can_become_pool(const TableHeader& header) {
  constexpr uint32_t kMostCopiesInAPool = 3;
  return header.layout == "mirror" && header.stripe_sets == 1 && header.copies <= kMostCopiesInAPool;
}

// Each disk starts a group, as it would in a new pool.
void make_pool(TableData& data) {
  ensure(can_become_pool(data.header), "no byte of the volume changes its extent");
  data.header.layout = "pool";
  data.header.stripe_sets = 0;
  data.header.elastic = true;
  for (DiskEntry& entry : data.disks) {
    if (entry.role == Role::data) entry.group = static_cast<uint16_t>(entry.position);
  }
}

}  // namespace lull
