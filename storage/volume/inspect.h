// Reads labels, tables and logs as opening would, writes nothing, and explains what it finds.
#pragma once

#include "storage/api/damage.h"
#include "storage/api/status.h"
#include "storage/volume/volume.h"

namespace lull {

struct Inspection {
  bool created = false;  // some disk has a label
  bool can_serve = false;
  std::optional<Refusal> refusal;      // why it cannot, and what to do
  bool clean = false;                  // it was stopped in order
  std::optional<VolumeStatus> status;  // as it would start
  DamageList damage;
  std::vector<Event> findings;  // damage and what serving will do about it
};

Task<Inspection> inspect_volume(Environment environment, VolumeSettings settings,
                                std::vector<FoundDisk> disks);

}  // namespace lull
