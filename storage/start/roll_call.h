// Matches the disks that were found, and the config, with what the table says.
#pragma once

#include "storage/start/election.h"

namespace lull {

struct RollCall {
  std::vector<std::unique_ptr<Member>> members;  // by DiskId; in service only if in the volume and trusted
  std::vector<DiskId> returning;                 // present, but out of the volume or untrusted
  std::vector<DiskId> untrusted;
};

// Takes the members out of the election, and notes their names and paths in its table.
RollCall call_roll(Site& site, Election& election);

// Refuses a config that contradicts the table, with the difference.
void check_settings(const VolumeSettings& settings, const TableHeader& header);

}  // namespace lull
