#include "storage/store/placer.h"

#include <algorithm>

namespace lull {

Placer::Placer(Runtime& runtime, const Members& members, Table& table, const LogIndex& index,
               const Redundancy& redundancy, Committer& committer, Locks& locks, const Policies& policies)
    : runtime_(runtime),
      members_(members),
      table_(table),
      index_(index),
      redundancy_(redundancy),
      committer_(committer),
      locks_(locks),
      policies_(policies) {}

bool Placer::has_room(DiskId disk, ExtentId extent) const {
  const Slots& slots = table_.slots(disk);
  const uint32_t sets = table_.header().stripe_sets;
  return sets > 0 ? slots.is_free(static_cast<uint32_t>(extent / sets)) : slots.free() > 0;
}

// In address order as far as there is room, so that sequential reads move the head one way.
uint64_t Placer::slot_by_address(DiskId disk, ExtentId extent) const {
  if (const uint32_t sets = table_.header().stripe_sets; sets > 0) return extent / sets;
  if (!redundancy_.has_parity())
    return uint64_t{extent} * table_.disk(disk).areas.slots / table_.extent_count();
  uint64_t row = extent;
  for (const DiskId each : table_.data_disks()) {
    if (row < table_.slots(each).count()) break;
    row -= table_.slots(each).count();
  }
  return row;
}

Home Placer::reserve_slot(DiskId disk, ExtentId extent) {
  return table_.reserve_slot(disk, slot_by_address(disk, extent));
}

bool Placer::suits(DiskId disk, CopyKey key, const Homes& others) const {
  return redundancy_.may_hold(disk, key, others) &&
         (!table_.takes_a_slot(table_.index_of(key)) || has_room(disk, table_.extent_of(key)));
}

std::optional<DiskId> Placer::emptiest(CopyKey key, const Homes& others) const {
  const auto merit = [&](DiskId disk) {
    return std::pair(members_[disk].in_service(), table_.slots(disk).free());
  };
  std::optional<DiskId> best;
  for (const DiskId disk : table_.data_disks()) {
    if ((!best || merit(disk) > merit(*best)) && suits(disk, key, others)) best = disk;
  }
  return best;
}

std::optional<Homes> Placer::corrected(ExtentId extent, const Homes& wanted) const {
  Homes homes;
  for (const CopyKey key : table_.keys(extent)) {
    const size_t i = homes.size();
    const std::optional<DiskId> disk =
        i < wanted.size() && suits(wanted[i], key, homes) ? wanted[i] : emptiest(key, homes);
    if (!disk) return std::nullopt;
    homes.push_back(*disk);
  }
  const bool reachable = std::ranges::any_of(homes, [&](DiskId disk) { return members_[disk].in_service(); });
  return reachable ? std::optional(homes) : std::nullopt;
}

bool Placer::try_place(ExtentId extent) {
  if (table_.placed(extent)) return true;
  free_vacated_slots();
  std::optional<Homes> disks = corrected(extent, policies_.layout().place(policies_.view(), extent));
  if (!disks) disks = corrected(extent, {});
  if (!disks) return false;
  absl::InlinedVector<Home, 4> homes;
  for (const DiskId disk : *disks)
    homes.push_back(table_.takes_a_slot(homes.size()) ? reserve_slot(disk, extent)
                                                      : Home{disk, homes.front().slot});
  table_.place(extent, homes);
  return true;
}

bool Placer::is_empty(ExtentId extent) const {
  if (redundancy_.has_parity() && (table_.unsynced(extent) || table_.filled(extent) != 0)) return false;
  return table_.placed(extent) && std::ranges::all_of(table_.keys(extent), [&](CopyKey key) {
           return table_.copy(key).stale || (table_.copy(key).filled == 0 && !index_.has_any(key) &&
                                             !table_.is_missing(key, kEverything));
         });
}

// The locks are held through the commit, since a record must not name homes that the table contradicts.
Task<> Placer::release_if_empty(ExtentId extent) {
  if (!is_empty(extent)) co_return;
  const InFlight::Ticket ticket(runtime_.operations());
  Locks::WholeExtents locked(locks_);
  co_await locked.acquire(std::span(&extent, 1));
  if (!is_empty(extent) || runtime_.failed() || committer_.would_wake_a_disk()) co_return;
  table_.unplace(extent);
  co_await committer_.commit();
  free_vacated_slots();
}

std::optional<Move> Placer::move_that_makes_room_for(CopyKey key, CopyKey& next) const {
  const auto has_slots = [&](DiskId disk) {
    return members_[disk].in_service() && table_.slots(disk).free() > 0;
  };
  if (!table_.header().elastic || std::ranges::none_of(table_.data_disks(), has_slots)) return std::nullopt;
  const Homes others = table_.other_homes(key);
  for (; next < table_.key_count(); ++next) {
    const ExtentId extent = table_.extent_of(next);
    if (!table_.placed(extent) || !redundancy_.usable(next)) continue;
    const DiskId from = table_.copy(next).disk;
    if (!redundancy_.may_hold(from, key, others)) continue;
    const std::optional<DiskId> to = emptiest(next, table_.other_homes(next));
    if (!to || *to == from || !members_[*to].in_service()) continue;
    ++next;
    return Move{extent, from, *to};
  }
  return std::nullopt;
}

std::optional<DiskId> Placer::new_home(CopyKey key) {
  const DiskId from = table_.copy(key).disk;
  const Homes others = table_.other_homes(key);
  const auto will_do = [&](std::optional<DiskId> disk) {
    return disk && *disk != from && suits(*disk, key, others) && members_[*disk].in_service();
  };
  std::optional<DiskId> disk = table_.replacement_of(from);
  if (disk && redundancy_.has_parity()) return members_[*disk].in_service() ? disk : std::nullopt;
  if (!will_do(disk) && table_.header().elastic)
    disk = policies_.layout().rehome(policies_.view(), table_.extent_of(key), from);
  if (!will_do(disk)) disk = emptiest(key, others);
  return will_do(disk) ? disk : std::nullopt;
}

}  // namespace lull
