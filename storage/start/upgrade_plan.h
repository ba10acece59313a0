// Works out where format 2 and checksums go on the disks of an existing volume. No copy moves: the first
// label takes the place where the table began, and the sums take spare slots, or else part of the log.
#pragma once

#include "storage/format/table_data.h"
#include "storage/policy/layout.h"

namespace lull {

struct UpgradePlan {
  std::vector<std::string> notes;
  std::vector<std::string> without_sums;  // why, for each disk that has no room for them
};

// Changes the header and the disks' areas. Throws a Refusal if a disk cannot have the new format at all.
UpgradePlan plan_upgrade(TableData& data, const LayoutPolicy& layout, bool checksums);

}  // namespace lull
