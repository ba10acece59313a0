// Says whether disks can give what the config promises, before anything is written to them.
#pragma once

#include <string>
#include <vector>

#include "storage/api/settings.h"
#include "storage/api/status.h"
#include "storage/disk/footing.h"

namespace lull {

struct Candidate {
  std::string name;
  Footing footing;
  bool is_new = true;  // otherwise it is in the volume already, and matters only as a neighbour of new disks
};

// Gives warnings, of disks that work but are less safe than they seem. Throws a Refusal for one that cannot
// work at all.
std::vector<std::string> judge_fitness(const std::vector<Candidate>& disks, size_t copies);

// These look at the disks' paths first, and so block. Nothing is known of a remote disk or an absent device.
std::vector<std::string> judge_disks(const std::vector<DiskSettings>& disks, size_t copies);
std::vector<std::string> judge_joining_disk(const VolumeStatus& volume, const DiskSettings& disk,
                                            const std::string& replaces);

}  // namespace lull
