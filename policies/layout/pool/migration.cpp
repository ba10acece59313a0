#include "policies/layout/pool/migration.h"

#include <absl/container/btree_set.h>

#include <algorithm>

namespace lull::pool {
namespace {

// One pass over the extents. A sleeper that turns out to be needed stops resting.
class Migration {
 public:
  Migration(const VolumeView& view, const Rules& rules, std::span<const DiskId> sleepers)
      : disks_(view, rules), moved_off_(view.disk_count()) {
    for (DiskId disk; disk < view.disk_count(); ++disk) disks_.set_resting(disk, false);
    for (const DiskId disk : sleepers) disks_.set_resting(disk, true);
    for (const DiskId disk : disks_.usable()) offer(disk);
    for (ExtentId extent; extent < view.extent_count(); ++extent) settle(extent, view.homes(extent));
    if (disks_.strands_room()) wake_for_room(sleepers);
  }

  bool rests(DiskId disk) const { return disks_[disk].resting; }

  // Storage moves an extent's copies one after another, so those moves are kept far apart.
  std::vector<Move> moves() const {
    std::vector<Move> all;
    for (const std::vector<Move>& round : rounds_) all.insert(all.end(), round.begin(), round.end());
    return all;
  }

 private:
  // The copies on sleepers of which one has to move, if any does.
  Homes offenders(const Homes& homes) const {
    Homes resting;
    Homes sharing_a_host;  // lines 2 to 11
    bool has_awake_copy = false;
    for (const DiskId home : homes) {
      if (!rests(home)) {
        has_awake_copy |= disks_[home].in_service;
        continue;
      }
      resting.push_back(home);
      const auto collides = [&](DiskId other) {
        return other != home && disks_.writes_go_to(other) == disks_.writes_go_to(home);
      };
      if (std::ranges::any_of(homes, collides)) sharing_a_host.push_back(home);
    }
    if (!sharing_a_host.empty()) return sharing_a_host;
    return has_awake_copy && disks_.rules().offloads() ? Homes() : resting;  // lines 12 to 17
  }

  void settle(ExtentId extent, Homes homes) {
    // An extent that has lost a copy is left to the rebuild.
    const bool whole = std::ranges::all_of(homes, [&](DiskId home) { return disks_[home].in_service; });
    size_t round = 0;
    for (Homes sources = offenders(homes); !sources.empty(); sources = offenders(homes)) {
      const std::optional<Move> move = whole ? find_move(extent, homes, sources) : std::nullopt;
      if (!move) {
        wake(std::ranges::max(sources, {}, [&](DiskId disk) { return disks_[disk].room; }));
        continue;
      }
      targets_.erase({disks_[move->to].used_share(), move->to});
      disks_.move(move->from, move->to);
      offer(move->to);
      ++moved_off_[move->from];
      std::ranges::replace(homes, move->from, move->to);
      rounds_[round++].push_back(*move);
    }
  }

  // Line 19: to the emptiest awake disk that may have it. From a disk that still spins, if one will do.
  std::optional<Move> find_move(ExtentId extent, const Homes& homes, Homes sources) const {
    std::ranges::sort(sources, {}, [&](DiskId disk) { return std::pair(moved_off_[disk], size_t{disk}); });
    for (const bool asleep : {false, true}) {
      if (std::ranges::none_of(sources, [&](DiskId from) { return disks_[from].asleep == asleep; })) continue;
      for (const auto& [share, to] : targets_) {
        for (const DiskId from : sources) {
          if (disks_[from].asleep == asleep && disks_.admits(without(homes, from), to)) {
            return Move{.extent = extent, .from = from, .to = to};
          }
        }
      }
    }
    return std::nullopt;
  }

  void wake_for_room(std::span<const DiskId> sleepers) {
    const auto surplus = [&](DiskId disk) { return disks_.surplus(disks_.domain(disk)); };
    const auto roomiest = std::ranges::max_element(sleepers, {}, surplus);
    if (roomiest != sleepers.end() && surplus(*roomiest) > 0) wake(*roomiest);
  }

  void wake(DiskId disk) {
    disks_.set_resting(disk, false);
    offer(disk);
  }

  void offer(DiskId disk) {
    if (!rests(disk) && disks_[disk].room > 0) targets_.emplace(disks_[disk].used_share(), disk);
  }

  Inventory disks_;
  absl::btree_set<std::pair<double, DiskId>> targets_;  // awake disks with room, emptiest first
  std::vector<uint32_t> moved_off_;                     // by DiskId
  std::array<std::vector<Move>, kMaxCopies> rounds_;    // each extent's first move, its second, ...
};

}  // namespace

SleepPlan plan_sleep(const VolumeView& view, const Rules& rules, std::vector<DiskId> wanted) {
  // With fewer sleepers, some of the moves found so far are needless, so the pass is made again.
  while (!wanted.empty()) {
    Migration migration(view, rules, wanted);
    if (std::erase_if(wanted, [&](DiskId disk) { return !migration.rests(disk); }) == 0) {
      return {.sleepers = std::move(wanted), .moves = migration.moves()};
    }
  }
  return {};
}

}  // namespace lull::pool
