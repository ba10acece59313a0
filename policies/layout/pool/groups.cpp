#include "policies/layout/pool/groups.h"

#include <algorithm>
#include <functional>
#include <utility>

namespace lull::pool {

namespace {

constexpr uint64_t kLeastGainShare = 100;  // of the smallest group

// Makes the one move or swap between the smallest group and another that leaves the smaller of them largest.
bool even_out(std::span<DiskRoom> disks, std::vector<uint64_t>& slots) {
  const auto poor = static_cast<uint16_t>(std::ranges::min_element(slots) - slots.begin());
  uint64_t best = slots[poor] + (slots[poor] / kLeastGainShare);
  DiskRoom none{.group = poor};
  std::vector<DiskRoom*> offered{&none};
  for (DiskRoom& disk : disks) {
    if (disk.group == poor) offered.push_back(&disk);
  }
  std::pair<DiskRoom*, DiskRoom*> chosen;
  for (DiskRoom& taken : disks) {
    for (DiskRoom* given : offered) {
      if (taken.group == poor || taken.slots <= given->slots) continue;
      const uint64_t gain = taken.slots - given->slots;
      const uint64_t smaller = std::min(slots[poor] + gain, slots[taken.group] - gain);
      if (std::exchange(best, std::max(best, smaller)) < smaller) chosen = {&taken, given};
    }
  }
  const auto [taken, given] = chosen;
  if (taken == nullptr) return false;
  slots[poor] += taken->slots - given->slots;
  slots[taken->group] -= taken->slots - given->slots;
  std::swap(taken->group, given->group);
  return true;
}

}  // namespace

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
  for (bool changed = first_new == 0; changed;) changed = even_out(disks, slots);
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
