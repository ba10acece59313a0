// Chooses the disks to open a volume with, among those that were found for a config and its saved changes.
#pragma once

#include "server/daemon/saved_changes.h"

namespace lull {

// `disks` are the config's, in its order. Leaves out each that has joined or left and does not have the
// volume's label, since its path may lead to anything by now. Only reads.
Task<std::vector<FoundDisk>> own_disks(const ChangedConfig& config, std::vector<FoundDisk> disks);

}  // namespace lull
