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
  std::optional<size_t> lane;  // that it has been given

  auto rank() const { return std::tuple(holds_data, rotates, awake_since, id); }
};

std::vector<Candidate> best_candidates(const VolumeView& view) {
  std::vector<Candidate> found;
  for (const auto ids : {view.log_disks(), view.data_disks()}) {
    for (const DiskId id : ids) {
      const DiskView& disk = view.disk(id);
      if (!disk.in_service || !disk.awake()) continue;
      found.push_back({disk.role == Role::data, disk.model->rotates(), disk.speed_since, id});
    }
  }
  std::ranges::sort(found, {}, &Candidate::rank);
  found.resize(std::min(found.size(), kMostCandidates));
  return found;
}

}  // namespace

std::vector<std::optional<DiskId>> choose_log_hosts(const VolumeView& view) {
  std::vector<std::optional<DiskId>> hosts(view.disk_count());
  std::vector<Candidate> candidates = best_candidates(view);
  const std::span<const DiskId> homes = view.data_disks();
  for (size_t place = 0; place < homes.size(); ++place) {
    const DiskId home = homes[place];
    // Until its first record, an empty `log` disk could serve any lane. Promise it to only one.
    const size_t lane = place % view.copies();
    const auto host = std::ranges::find_if(candidates, [&](const Candidate& each) {
      return each.id == home || (each.lane.value_or(lane) == lane && view.can_host(each.id, home));
    });
    if (host == candidates.end() || host->id == home) continue;
    hosts[home] = host->id;
    host->lane = lane;
  }
  // A disk that takes others' writes has to stay up for them.
  for (const Candidate& candidate : candidates) {
    if (candidate.lane) hosts[candidate.id].reset();
  }
  return hosts;
}

}  // namespace lull
