#include "policies/layout/pool/inventory.h"

#include <algorithm>
#include <numeric>

namespace lull::pool {
namespace {

int64_t margin_for(std::span<const uint64_t> room, uint64_t extents, size_t copies) {
  uint64_t useful = 0;
  for (const uint64_t slots : room) useful += std::min(slots, extents);
  return static_cast<int64_t>(useful - (extents * copies));
}

uint64_t sum(std::span<const uint64_t> room) {
  return std::accumulate(room.begin(), room.end(), uint64_t{0});
}

}  // namespace

uint64_t extents_that_fit(std::span<const uint64_t> room, size_t copies) {
  uint64_t fit = 0;
  for (uint64_t too_many = (sum(room) / copies) + 1; too_many - fit > 1;) {
    const uint64_t middle = std::midpoint(fit, too_many);
    (margin_for(room, middle, copies) >= 0 ? fit : too_many) = middle;
  }
  return fit;
}

Inventory::Inventory(const VolumeView& view, const Rules& rules)
    : rules_(rules), copies_(view.copies()), disks_(view.disk_count()) {
  uint64_t used = 0;
  for (DiskId id; id < disks_.size(); ++id) {
    const DiskView& state = view.disk(id);
    disks_[id] = {.in_service = state.in_service,
                  .asleep = !serves_io(state.speed),
                  .resting = state.resting,
                  .group = state.group,
                  .slots = state.slots,
                  .used = state.slots - state.free_slots,
                  .room = rules.less_spare(state.free_slots, state.slots)};
    used += disks_[id].used;
    if (state.group >= hosts_.size()) hosts_.resize(state.group + 1);
  }
  unwritten_ = view.extent_count() - std::min<uint64_t>(view.extent_count(), used / copies_);

  room_.resize(rules.one_copy_a_group() ? hosts_.size() : disks_.size());
  usable_.reserve(disks_.size());
  for (const DiskId id : view.data_disks()) {
    Disk& disk = disks_[id];
    if (!disk.in_service) continue;
    disk.usable = true;
    usable_.push_back(id);
    room_[domain(id)] += disk.room;
    if (!hosts_[disk.group]) hosts_[disk.group] = id;
  }
}

DiskId Inventory::writes_go_to(DiskId disk) const {
  return disks_[disk].resting && rules_.offloads() ? hosts_[disks_[disk].group].value_or(disk) : disk;
}

bool Inventory::admits(const Homes& others, DiskId disk) const {
  return std::ranges::none_of(others, [&](DiskId other) {
    return domain(other) == domain(disk) || writes_go_to(other) == writes_go_to(disk);
  });
}

int64_t Inventory::margin() const { return margin_for(room_, unwritten_, copies_); }

bool Inventory::strands_room() const {
  const size_t domains = rules_.one_copy_a_group()
                             ? std::ranges::count_if(hosts_, &std::optional<DiskId>::has_value)
                             : static_cast<int64_t>(usable_.size());
  return domains > copies_ && sum(room_) >= unwritten_ * copies_ && margin() < 0;
}

void Inventory::move(DiskId from, DiskId to) {
  --disks_[from].used;
  ++disks_[from].room;
  ++room_[domain(from)];
  ++disks_[to].used;
  --disks_[to].room;
  --room_[domain(to)];
}

Homes without(Homes homes, DiskId disk) {
  homes.erase(std::remove(homes.begin(), homes.end(), disk), homes.end());
  return homes;
}

}  // namespace lull::pool
