// Keeps the copies of an extent from depending on the same disk.
#include <algorithm>

#include "storage/api/planted_bug.h"
#include "storage/redundancy/redundancy.h"

namespace lull {

bool Redundancy::may_hold(DiskId disk, CopyKey key, const Homes& others) const {
  if (disk >= table_.disk_count()) return false;
  const DiskEntry& entry = table_.disk(disk);
  if (entry.role != Role::data || entry.leaving || table_.is_removed(disk)) return false;
  if (table_.header().elastic)
    return std::ranges::all_of(others, [&](DiskId other) { return are_independent(disk, other); });
  const uint32_t sets = table_.header().stripe_sets;
  return lane_of(disk) == table_.index_of(key) && (sets == 0 || set_of(disk) == table_.extent_of(key) % sets);
}

// Whether copies on these two would depend on no disk in common.
bool Redundancy::are_independent(DiskId first, DiskId second) const {
  if (first == second || table_.hosts(first, second)) return false;
  return std::ranges::none_of(table_.hosts_of(first),
                              [&](DiskId host) { return host == second || table_.hosts(host, second); });
}

bool Redundancy::may_host(DiskId host, DiskId home) const {
  if (host == home || !is_redundant() || table_.hosts(host, home)) return true;
  if (planted(PlantedBug::share_log_host)) return true;
  if (!table_.header().elastic) {
    const auto in_lane = [&](DiskId disk) { return lane_of(disk) == lane_of(home); };
    const DiskEntry& entry = table_.disk(host);
    return entry.role == Role::data ? in_lane(host) : std::ranges::all_of(entry.guests, in_lane);
  }
  if (std::exchange(verdicts_arrangement_, table_.arrangement()) != verdicts_arrangement_) verdicts_.clear();
  const auto [verdict, is_new] = verdicts_.try_emplace({home, host});
  if (is_new) verdict->second = keeps_copies_apart(host, home);
  return verdict->second;
}

// Whether no extent with a copy on `home` has another that depends on `host` already.
bool Redundancy::keeps_copies_apart(DiskId host, DiskId home) const {
  std::vector<bool> depends_on_host(table_.disk_count());
  depends_on_host[host] = true;
  for (const DiskId guest : table_.disk(host).guests) depends_on_host[guest] = true;
  for (ExtentId extent; extent < table_.extent_count(); ++extent) {
    bool on_home = false;
    bool clashes = false;
    for (size_t i = 0; table_.placed(extent) && i < copies_per_extent(); ++i) {
      const DiskId disk = table_.copy(table_.key(extent, i)).disk;
      on_home |= disk == home;
      clashes |= depends_on_host[disk];
    }
    if (on_home && clashes) return false;
  }
  return true;
}

bool Redundancy::share_extents(DiskId first, DiskId second) const {
  if (!is_redundant() || table_.disk(first).role == Role::log || table_.disk(second).role == Role::log)
    return false;
  if (table_.header().stripe_sets > 0) return set_of(first) == set_of(second);
  for (ExtentId extent; extent < table_.extent_count(); ++extent) {
    const Homes homes = table_.homes(extent);
    if (std::ranges::count(homes, first) > 0 && std::ranges::count(homes, second) > 0) return true;
  }
  return false;
}

}  // namespace lull
