#include "policies/layout/pool/upkeep.h"

#include <algorithm>
#include <utility>

namespace lull::pool {
namespace {

constexpr size_t kBatchMoves = 4096;
constexpr Duration kLookAgain = std::chrono::hours(1);

bool takes_part(const Inventory& disks, DiskId disk) { return disks[disk].usable && !disks[disk].resting; }

// To the roomiest of the targets that may have the copy.
std::optional<Move> move_to_one_of(const Inventory& disks, std::span<const DiskId> targets, ExtentId extent,
                                   const Homes& homes, DiskId from) {
  const Homes others = without(homes, from);
  std::optional<Move> best;
  for (const DiskId to : targets) {
    if (disks[to].room > (best ? disks[best->to].room : 0) && disks.admits(others, to)) {
      best = {.extent = extent, .from = from, .to = to};
    }
  }
  return best;
}

std::optional<Move> part_copies(const Inventory& disks, std::span<const DiskId> targets, ExtentId extent,
                                const Homes& homes) {
  for (const DiskId from : homes) {
    const auto shares = [&](DiskId other) {
      return other != from && disks.domain(other) == disks.domain(from);
    };
    if (takes_part(disks, from) && std::ranges::any_of(homes, shares)) {
      return move_to_one_of(disks, targets, extent, homes, from);
    }
  }
  return std::nullopt;
}

// Each move from a domain that is short to one with a surplus adds one to the margin.
std::optional<Move> free_room(const Inventory& disks, std::span<const DiskId> targets, ExtentId extent,
                              const Homes& homes) {
  const auto surplus = [&](DiskId disk) {
    return takes_part(disks, disk) ? disks.surplus(disks.domain(disk)) : 0;
  };
  const DiskId from = std::ranges::min(homes, {}, surplus);
  if (surplus(from) >= 0) return std::nullopt;
  std::vector<DiskId> roomy;
  std::ranges::copy_if(targets, std::back_inserter(roomy), [&](DiskId disk) { return surplus(disk) > 0; });
  return move_to_one_of(disks, roomy, extent, homes, from);
}

}  // namespace

std::vector<Move> Upkeep::plan(const VolumeView& view, const Rules& rules) {
  Inventory disks(view, rules);
  std::vector<DiskId> targets;
  std::ranges::copy_if(disks.usable(), std::back_inserter(targets),
                       [&](DiskId disk) { return takes_part(disks, disk); });
  const std::tuple shape(view.disk_count(), targets.size(), view.extent_count());
  if (std::exchange(shape_, shape) == shape && view.now() < next_look_) return {};

  std::vector<Move> moves;
  bool stranded = disks.strands_room();
  for (ExtentId extent; extent < view.extent_count() && moves.size() < kBatchMoves; ++extent) {
    const Homes homes = view.homes(extent);
    if (homes.empty()) continue;
    std::optional<Move> move = part_copies(disks, targets, extent, homes);
    if (!move && stranded) move = free_room(disks, targets, extent, homes);
    if (!move) continue;
    disks.move(move->from, move->to);
    moves.push_back(*move);
    stranded = disks.strands_room();
  }
  next_look_ = view.now() + (moves.empty() ? kLookAgain : Duration::zero());
  return moves;
}

}  // namespace lull::pool
