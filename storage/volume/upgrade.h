// Gives a stopped volume the newest format, and checksums, in place. No data is moved. A crash at any point
// leaves a volume that opens whole, in one format or the other.
#pragma once

#include "storage/volume/volume.h"

namespace lull {

struct Upgrade {
  uint32_t old_format = 0;
  uint32_t new_format = 0;
  bool changed = false;            // false if there was nothing to do
  bool adds_checksums = false;     // a scrub then sums the old data, beginning when the volume is next served
  std::vector<std::string> notes;  // for the operator, such as how much of a disk's log went to checksums
};

// Throws a Refusal, with nothing changed, if a disk is missing or if the settings ask to take checksums away.
// So it does if a disk has no room for checksums, unless `partial` allows that disk to go without.
Task<Upgrade> upgrade_volume(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks,
                             bool partial);

}  // namespace lull
