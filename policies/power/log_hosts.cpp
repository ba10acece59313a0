#include "policies/power/log_hosts.h"

#include <algorithm>
#include <tuple>

namespace lull {
namespace {

// In a pool, asking whether a disk may host another reads the whole extent table.
constexpr size_t kMostCandidates = 4 * kMaxCopies;

struct Candidate {
  bool holds_data = false;
  bool rotates = false;
  Time awake_since{};
  DiskId id;
  std::optional<size_t> lane;  // its own, or the one that it has been given
  bool has_guests = false;

  auto rank() const { return std::tuple(holds_data, rotates, awake_since, id); }
};

// One that is spinning up counts, so that the next write to its lane wakes no other.
std::vector<Candidate> best_candidates(const VolumeView& view, const LayoutPolicy& layout) {
  std::vector<Candidate> found;
  for (const auto ids : {view.log_disks(), view.data_disks()}) {
    for (size_t place = 0; place < ids.size(); ++place) {
      const DiskView& disk = view.disk(ids[place]);
      if (!disk.in_service || !serves_io(disk.speed)) continue;
      found.push_back({.holds_data = disk.role == Role::data,
                       .rotates = disk.model->rotates(),
                       .awake_since = disk.changing ? kNever : disk.speed_since,
                       .id = ids[place]});
      if (disk.role == Role::data) found.back().lane = layout.lane_of(view, place);
    }
  }
  std::ranges::sort(found, {}, &Candidate::rank);
  found.resize(std::min(found.size(), kMostCandidates));
  return found;
}

}  // namespace

std::vector<std::optional<DiskId>> choose_log_hosts(const VolumeView& view, const LayoutPolicy& layout) {
  std::vector<std::optional<DiskId>> hosts(view.disk_count());
  std::vector<Candidate> candidates = best_candidates(view, layout);
  const std::span<const DiskId> homes = view.data_disks();
  for (size_t place = 0; place < homes.size(); ++place) {
    const DiskId home = homes[place];
    // Until its first record, an empty `log` disk could serve any lane. Promise it to only one.
    const size_t lane = layout.lane_of(view, place);
    const auto host = std::ranges::find_if(candidates, [&](const Candidate& each) {
      return each.id == home || (each.lane.value_or(lane) == lane && view.can_host(each.id, home));
    });
    if (host == candidates.end() || host->id == home) continue;
    hosts[home] = host->id;
    host->lane = lane;
    host->has_guests = true;
  }
  // A disk that takes others' writes has to stay up for them.
  for (const Candidate& candidate : candidates) {
    if (candidate.has_guests) hosts[candidate.id].reset();
  }
  return hosts;
}

size_t count_lanes(const VolumeView& view, const LayoutPolicy& layout) {
  size_t lanes = 0;
  for (size_t place = 0; place < view.data_disks().size(); ++place)
    lanes = std::max(lanes, layout.lane_of(view, place) + 1);
  return lanes;
}

}  // namespace lull
