// Matches the disks that were found, and the config, with the disks of the chosen table. A config that
// contradicts the table, or names a disk that holds something else, gets a Refusal that says how.
#pragma once

#include "storage/start/table_choice.h"

namespace lull {

// The disks that need more than being served from.
struct DiskMatch {
  std::vector<DiskId> set_aside;    // working, but dropped earlier or untrusted
  std::vector<DiskId> untrusted;    // images from another time
  std::vector<DiskId> overwritten;  // in part, as far as their labels tell
  std::vector<DiskId> partitioned;  // of those, the ones whose labels a partition table has taken
  std::string why_outdated;         // as in TableChoice
  bool any_holder = false;          // otherwise every disk had gone to sleep
  // Disks whose two labels are not the same. The newer label is right as it stands, or has to wait for a
  // commit.
  std::vector<DiskId> uneven;
  std::vector<DiskId> uneven_until_commit;
};

// Adds a member for each disk of the table, and notes their names and paths in it. A disk that was not found
// gets a member that is out of service.
DiskMatch match_disks(Events& events, Members& members, TableChoice& choice);

void check_settings(const VolumeSettings& settings, const TableHeader& header);

}  // namespace lull
