#include "policies/layout/pool/exchange.h"

#include <algorithm>
#include <functional>
#include <map>
#include <utility>

#include "policies/layout/pool/energy.h"

namespace lull::pool {
namespace {

// Pairs work in shifts of about as many as the copier keeps busy. More would spin while they waited their
// turn, and a pair that joined late would hold up the others with its spin-up.
size_t pairs_in_a_shift(uint64_t extent_bytes) {
  return std::clamp<size_t>(128 * kMiB / extent_bytes, 2, 32);
}

}  // namespace

Exchange::Exchange(const ExchangeSettings& settings)
    : settings_(settings), popularity_(settings.half_life_seconds) {}

std::vector<Move> Exchange::plan(const VolumeView& view, const Inventory& disks,
                                 std::span<const DiskId> filling) {
  if (active_.empty()) {
    if (waiting_.empty() && view.now() >= next_period_) begin_period(view, disks, filling);
    for (; !waiting_.empty() && active_.size() < 2 * pairs_in_a_shift(view.extent_bytes());
         waiting_.pop_front()) {
      active_.push_back(std::move(waiting_.front()));
    }
  }
  return next_batch(view, disks);
}

void Exchange::begin_period(const VolumeView& view, const Inventory& disks, std::span<const DiskId> filling) {
  next_period_ = view.now() + from_seconds(settings_.period_seconds);
  popularity_.update(view);

  std::vector<Holdings> held(view.disk_count());
  for (ExtentId extent; extent < view.extent_count(); ++extent) {
    for (const DiskId home : view.homes(extent)) {
      held[home].extents.push_back(extent);
      held[home].per_second += popularity_.per_second(extent);
    }
  }
  std::map<uint16_t, std::vector<DiskId>> rings;  // the paper's group B, by off-load group
  for (const DiskId disk : disks.usable()) {
    held[disk].disk = disk;
    if (disks[disk].used > 0 && !disks[disk].resting && std::ranges::count(filling, disk) == 0) {
      rings[disks[disk].group].push_back(disk);
    }
  }
  for (const auto& [group, ring] : rings) {
    for (auto [busier, quieter] : pair_off(ring)) {
      if (held[busier].per_second < held[quieter].per_second) std::swap(busier, quieter);
      trade(view, held[busier], held[quieter]);
    }
  }
  // A shift lasts as long as its largest swap.
  std::ranges::stable_sort(waiting_, std::greater(),
                           [](const Transfer& each) { return each.extents.size(); });
}

// Steps 1 and 4: in order, each disk that has no partner yet picks one at random.
std::vector<std::pair<DiskId, DiskId>> Exchange::pair_off(std::span<const DiskId> ring) {
  const size_t reach = settings_.neighbours == 0 ? ring.size() : settings_.neighbours / 2;
  std::vector<bool> paired(ring.size());
  std::vector<std::pair<DiskId, DiskId>> pairs;
  for (size_t first = 0; first < ring.size(); ++first) {
    if (paired[first]) continue;
    std::vector<size_t> free;
    for (size_t other = first + 1; other < ring.size(); ++other) {
      if (!paired[other] && std::min(other - first, ring.size() - (other - first)) <= reach)
        free.push_back(other);
    }
    if (free.empty()) continue;
    const size_t second = random_.pick(free);
    paired[second] = true;
    pairs.emplace_back(ring[first], ring[second]);
  }
  return pairs;
}

// Steps 2 and 3.
void Exchange::trade(const VolumeView& view, Holdings& busier, Holdings& quieter) {
  const auto rate = [&](ExtentId extent) { return popularity_.per_second(extent); };
  std::ranges::stable_sort(busier.extents, std::less(), rate);
  std::ranges::stable_sort(quieter.extents, std::greater(), rate);
  const auto swaps = static_cast<ptrdiff_t>(swaps_worth_making(view, busier, quieter));
  if (swaps == 0) return;
  waiting_.push_back({busier.disk, quieter.disk, {busier.extents.begin(), busier.extents.begin() + swaps}});
  waiting_.push_back({quieter.disk, busier.disk, {quieter.extents.begin(), quieter.extents.begin() + swaps}});
}

// Of the swaps that the limits allow, as many as give the largest saving after their own cost.
size_t Exchange::swaps_worth_making(const VolumeView& view, const Holdings& busier,
                                    const Holdings& quieter) const {
  const DiskView& hot = view.disk(busier.disk);
  const DiskView& cold = view.disk(quieter.disk);
  const auto watts_after = [&](double shifted) {
    return watts_at_rate(hot, busier.per_second + shifted) +
           watts_at_rate(cold, quieter.per_second - shifted);
  };
  const double watts_now = watts_after(0);
  const double swap_joules = 2 * (joules_to_copy(hot, view.extent_bytes(), busier.per_second) +
                                  joules_to_copy(cold, view.extent_bytes(), quieter.per_second));
  const auto by_share = static_cast<size_t>(settings_.share * std::min(hot.slots, cold.slots));
  const size_t most = std::min({busier.extents.size(), quieter.extents.size(), by_share});

  size_t best = 0;
  double best_joules = joules_to_join(hot) + joules_to_join(cold);
  double shifted = 0;
  for (size_t swaps = 1; swaps <= most; ++swaps) {
    const double step = popularity_.per_second(quieter.extents[swaps - 1]) -
                        popularity_.per_second(busier.extents[swaps - 1]);
    shifted += step;
    if (step <= 0 || (busier.per_second + shifted) * popularity_.seconds_per_request() > settings_.busy_share)
      break;
    const double saved_joules = ((watts_now - watts_after(shifted)) * popularity_.watched_seconds()) -
                                (static_cast<double>(swaps) * swap_joules);
    if (saved_joules > best_joules) {
      best = swaps;
      best_joules = saved_joules;
    }
  }
  return best;
}

// As much of the active swaps as there are free slots for. The slots that it frees carry the next batch.
std::vector<Move> Exchange::next_batch(const VolumeView& view, const Inventory& disks) {
  std::erase_if(active_, [&](const Transfer& each) {
    const auto out = [&](DiskId disk) { return !disks[disk].usable || disks[disk].resting; };
    return each.extents.empty() || out(each.from) || out(each.to);
  });
  std::vector<Move> moves;
  // The disks take turns in the list, so that they work side by side.
  bool added = true;
  for (uint32_t turn = 0; std::exchange(added, false); ++turn) {
    for (Transfer& each : active_) {
      if (each.extents.empty() || turn >= view.disk(each.to).free_slots) continue;
      moves.push_back({.extent = each.extents.front(), .from = each.from, .to = each.to});
      each.extents.pop_front();
      added = true;
    }
  }
  // Disks with no free slot between them cannot swap.
  if (moves.empty()) active_.clear();
  std::erase_if(moves, [&](const Move& move) {
    const Homes homes = view.homes(move.extent);
    return std::ranges::count(homes, move.from) == 0 || !disks.admits(without(homes, move.from), move.to);
  });
  return moves;
}

}  // namespace lull::pool
