#include "policies/layout/pool/placer.h"

#include <algorithm>
#include <cmath>
#include <tuple>

namespace lull::pool {
namespace {

// Keeps the disks that pass the test, if any does.
template <class Test>
void prefer(std::vector<DiskId>& disks, Test test) {
  if (std::ranges::any_of(disks, test)) std::erase_if(disks, [&](DiskId disk) { return !test(disk); });
}

// The disk at `point`, from 0 to 1, when each takes a length in proportion to its room.
DiskId at_point(const Inventory& disks, std::span<const DiskId> candidates, double point) {
  uint64_t total = 0;
  for (const DiskId disk : candidates) total += disks[disk].room;
  auto left = static_cast<uint64_t>(point * static_cast<double>(total));
  for (const DiskId disk : candidates) {
    if (left < disks[disk].room) return disk;
    left -= disks[disk].room;
  }
  return candidates.back();
}

// Lines 6 and 7 of Figure 7: a host never shares an extent with a disk of its group.
bool meets_host_or_guest(const Inventory& disks, const Homes& homes, DiskId disk) {
  return std::ranges::any_of(homes, [&](DiskId home) {
    return disks[home].group == disks[disk].group && (disks.is_host(home) || disks.is_host(disk));
  });
}

// Each roomy domain that an extent passes over takes one from the margin.
bool needs_roomy_domain(const Inventory& disks, const Homes& homes) {
  int64_t passed_over = 0;
  for (size_t domain = 0; domain < disks.domain_count(); ++domain) passed_over += disks.surplus(domain) >= 0;
  for (const DiskId home : homes) passed_over -= disks.surplus(disks.domain(home)) >= 0;
  return passed_over > disks.margin();
}

// Best is highest: a disk that has been started and has plenty left, then the reserve, then small gaps.
auto fitness_to_fill(const Inventory::Disk& disk) {
  const bool started = disk.used > 0;
  const bool plenty = disk.room >= disk.slots / 8;
  return std::tuple(!disk.resting, plenty, started, started ? disk.room : 0);
}

}  // namespace

std::vector<DiskId> Placer::filling(const Inventory& disks) {
  std::vector<std::optional<DiskId>> best(disks.domain_count());
  for (const DiskId disk : disks.usable()) {
    std::optional<DiskId>& rival = best[disks[disk].group];
    if (disks[disk].room > 0 && (!rival || fitness_to_fill(disks[disk]) > fitness_to_fill(disks[*rival]))) {
      rival = disk;
    }
  }
  filling_.resize(best.size());
  std::vector<DiskId> found;
  for (size_t group = 0; group < best.size(); ++group) {
    std::optional<DiskId>& disk = filling_[group];
    if (!disk || !disks[*disk].usable || disks[*disk].resting || disks[*disk].room == 0) disk = best[group];
    if (disk) found.push_back(*disk);
  }
  return found;
}

void Placer::complete(const Inventory& disks, Homes& homes, size_t copies, const Ranking& ranking) {
  const Placement placement = disks.rules().placement;
  std::vector<DiskId> candidates = placement == Placement::fill
                                       ? filling(disks)
                                       : std::vector(disks.usable().begin(), disks.usable().end());
  const double first_point = random_.fraction();
  while (homes.size() < copies) {
    std::erase_if(candidates,
                  [&](DiskId disk) { return disks[disk].room == 0 || !disks.admits(homes, disk); });
    if (candidates.empty()) return;
    const double turn = static_cast<double>(homes.size()) / static_cast<double>(copies);
    homes.push_back(choose(disks, homes, candidates, std::fmod(first_point + turn, 1.0), ranking));
  }
}

DiskId Placer::choose(const Inventory& disks, const Homes& homes, std::vector<DiskId> candidates,
                      double point, const Ranking& ranking) {
  const Placement placement = disks.rules().placement;
  if (needs_roomy_domain(disks, homes)) {
    prefer(candidates, [&](DiskId disk) { return disks.surplus(disks.domain(disk)) >= 0; });
  }
  if (ranking) {
    const std::vector<DiskId> ranked = ranking(homes.size());
    return *std::ranges::find_first_of(ranked, candidates);
  }
  if (placement == Placement::avoid_host) {
    prefer(candidates, [&](DiskId disk) { return !meets_host_or_guest(disks, homes, disk); });
  }
  prefer(candidates, [&](DiskId disk) { return !disks[disk].resting; });
  prefer(candidates, [&](DiskId disk) { return !disks[disk].asleep; });
  const DiskId drawn = at_point(disks, candidates, random_.fraction());
  if (placement != Placement::offload_aware) return drawn;

  // The draw only picks the group. A group's host comes first, and an extent's points are evenly spaced, so
  // the hosts' share of the copies is spread over as many extents as it can be. Those never need a move.
  prefer(candidates, [&](DiskId disk) { return disks[disk].group == disks[drawn].group; });
  return at_point(disks, candidates, point);
}

}  // namespace lull::pool
