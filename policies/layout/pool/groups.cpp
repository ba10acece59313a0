#include "policies/layout/pool/groups.h"

#include <algorithm>
#include <functional>

namespace lull::pool {

void assign_groups(std::span<DiskRoom> disks, size_t first_new, size_t groups) {
  std::vector<uint64_t> slots(groups);
  for (const DiskRoom& disk : disks.first(first_new)) {
    if (disk.group >= slots.size()) slots.resize(disk.group + 1);
    slots[disk.group] += disk.slots;
  }
  const auto join = [&](DiskRoom& disk) {
    disk.group = static_cast<uint16_t>(std::ranges::min_element(slots) - slots.begin());
    slots[disk.group] += disk.slots;
  };

  std::vector<DiskRoom*> guests;
  for (DiskRoom& disk : disks.subspan(first_new)) {
    if (std::ranges::min(slots) == 0) {
      join(disk);
    } else {
      guests.push_back(&disk);
    }
  }
  std::ranges::stable_sort(guests, std::greater(), &DiskRoom::slots);
  for (DiskRoom* disk : guests) join(*disk);
}

std::optional<DiskId> host_of(const VolumeView& view, DiskId disk) {
  if (view.disk(disk).role != Role::data) return std::nullopt;
  const uint16_t group = view.disk(disk).group;
  for (const DiskId other : view.data_disks()) {
    const DiskView& state = view.disk(other);
    if (state.group == group && state.in_service) return other;
  }
  return std::nullopt;
}

}  // namespace lull::pool
