#include "policies/layout/pool/runs.h"

#include <algorithm>

namespace lull::pool {
namespace {

constexpr size_t kNeighbours = 32;  // on each side

Homes nearest_homes(const VolumeView& view, ExtentId extent) {
  for (size_t distance = 1; distance <= kNeighbours; ++distance) {
    for (const size_t other : {extent - distance, extent + distance}) {
      if (other >= view.extent_count()) continue;
      if (Homes homes = view.homes(ExtentId(other)); !homes.empty()) return homes;
    }
  }
  return {};
}

}  // namespace

std::vector<DiskId> disks_by_address(const VolumeView& view, const Inventory& disks, ExtentId extent,
                                     size_t copy) {
  std::vector<DiskId> line(disks.usable().begin(), disks.usable().end());
  std::ranges::stable_sort(line, {}, [&](DiskId disk) { return disks.domain(disk); });
  std::vector<uint64_t> slots(disks.domain_count());
  for (const DiskId disk : line) slots[disks.domain(disk)] += disks[disk].slots;

  // The line is as many times this long as there are copies, and no domain takes more than one such length.
  const auto length = static_cast<double>(extents_that_fit(slots, view.copies()));
  double point = length * (static_cast<double>(copy) +
                           (static_cast<double>(extent) / static_cast<double>(view.extent_count())));
  const auto first = std::ranges::find_if(line, [&](DiskId disk) {
    point -= disks[disk].slots * std::min(1.0, length / static_cast<double>(slots[disks.domain(disk)]));
    return point < 0;
  });
  std::ranges::rotate(line, first);

  const Homes near = nearest_homes(view, extent);
  const bool is_rehomed = !view.homes(extent).empty();
  if (is_rehomed) line.insert(line.begin(), near.begin(), near.end());
  if (!is_rehomed && copy < near.size()) line.insert(line.begin(), near[copy]);
  return line;
}

}  // namespace lull::pool
