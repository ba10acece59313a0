// What can be read, and what the volume can do without.
#include <algorithm>

#include "storage/redundancy/parity_code.h"
#include "storage/redundancy/redundancy.h"
#include "storage/table/content.h"

namespace lull {

CopyKeys Redundancy::sources(ExtentId extent) const {
  CopyKeys keys;
  for (const CopyKey key : table_.keys(extent)) {
    if (usable(key)) keys.push_back(key);
  }
  if (!table_.unsynced(extent)) return keys;
  const auto lagging = [&](CopyKey key) { return lags(key); };
  if (!std::ranges::all_of(keys, lagging))
    keys.erase(std::remove_if(keys.begin(), keys.end(), lagging), keys.end());
  // First the copy with the newest record, in case another log's last batch is gone without trace. Then
  // the one with the least content, which is the most likely to fit on the others.
  std::ranges::stable_sort(keys, {}, [&](CopyKey key) {
    uint64_t newest = 0;
    for (const IndexEntry& entry : index_.entries(key)) newest = std::max(newest, entry.sequence());
    return std::pair(kMaxSequence - newest, std::popcount(content_granules(table_, index_, key)));
  });
  return keys;
}

bool Redundancy::is_only_source(CopyKey key) const {
  const CopyKeys keys = sources(table_.extent_of(key));
  return std::ranges::count(keys, key) == std::ssize(keys);
}

bool Redundancy::is_readable_without(ExtentId extent, const IsLost& is_lost) const {
  const auto stays = [&](CopyKey key) { return usable(key) && !is_lost(key); };
  const CopyKeys keys = table_.keys(extent);
  if (std::ranges::none_of(keys, stays)) return false;
  if (table_.marks(Mark::missing).empty()) return true;

  Ranges missing_then(kEverything);
  Ranges missing_now(kEverything);
  for (const CopyKey key : keys) {
    const Ranges missing = missing_ranges(table_, index_, key);
    if (stays(key)) missing_then = missing_then.within(missing);
    if (!table_.copy(key).stale) missing_now = missing_now.within(missing);
  }
  missing_then.remove(missing_now);
  return missing_then.without(table_.geometry().to_extent(extent, table_.marks(Mark::lost))).empty();
}

std::optional<CopyKey> Redundancy::last_resort(ExtentId extent) const {
  if (!sources(extent).empty()) return std::nullopt;
  for (const CopyKey key : table_.keys(extent)) {
    if (members_[table_.copy(key).disk].in_service() && table_.copy(key).filled != 0) return key;
  }
  return std::nullopt;
}

bool Redundancy::vouches_for_writes(CopyKey key) const { return usable(key) && !lags(key); }

bool Redundancy::may_be_behind(CopyKey key, CopyKey other) const {
  return table_.unsynced(table_.extent_of(key)) && lags(key) && !lags(other);
}

bool Redundancy::awaits_resync(ExtentId extent) const {
  return std::ranges::any_of(table_.keys(extent), [&](CopyKey key) {
    return table_.copy(key).stale && members_[table_.copy(key).disk].in_service();
  });
}

// Any record of the copy counts, wherever it is. It may be hiding an older one in the log of `disk`, and that
// older one may be all that is durable.
bool Redundancy::depends_on(DiskId disk, CopyKey key) const {
  const DiskId home = table_.copy(key).disk;
  if (home == disk && table_.dirty(table_.extent_of(key))) return true;
  return (home == disk || table_.hosts(disk, home)) && index_.has_any(key);
}

bool Redundancy::survives(const IsLost& is_lost, std::optional<DiskId> without) const {
  for (ExtentId extent; extent < table_.extent_count(); ++extent) {
    if (table_.placed(extent) && !is_readable_without(extent, is_lost)) return false;
  }
  if (has_parity()) return rows_survive(without);
  std::vector<bool> set_has_disk(std::max<size_t>(table_.header().stripe_sets, 1));
  for (const auto& member : members_) {
    const DiskId disk = member->id();
    if (table_.disk(disk).role != Role::data || table_.is_removed(disk) || !member->in_service()) continue;
    if (disk != without) set_has_disk[set_of(disk) % set_has_disk.size()] = true;
  }
  return std::ranges::count(set_has_disk, false) == 0;
}

bool Redundancy::takes_new_data_without(DiskId disk) const {
  if (has_parity())
    return covered_more_than(table_.parities(), lacking_by_column(disk)).without(unprotected()).empty();
  if (table_.header().elastic || table_.header().stripe_sets > 0) return true;

  // One lane has to be whole, or have room on its other disks for every extent that has no home yet.
  std::vector<bool> is_whole(copies_per_extent(), true);
  std::vector<size_t> free_slots(copies_per_extent());
  for (const DiskId each : table_.data_disks()) {
    if (each != disk && members_[each].in_service()) {
      free_slots[lane_of(each)] += table_.slots(each).free();
    } else {
      is_whole[lane_of(each)] = false;
    }
  }
  return table_.disk(disk).role == Role::log || std::ranges::count(is_whole, true) > 0 ||
         std::ranges::max(free_slots) >= table_.extent_count() - table_.placed_count();
}

// A disk is needed also if the volume could be read without it but not written.
bool Redundancy::can_spare(DiskId disk) const {
  return is_redundant() && takes_new_data_without(disk) &&
         survives([&](CopyKey key) { return table_.copy(key).disk == disk || depends_on(disk, key); }, disk);
}

}  // namespace lull
