// Gathers a volume's status from its parts. It touches no disk.
#pragma once

#include "storage/api/status.h"

namespace lull {

struct Engine;

VolumeStatus report_status(const Engine& engine);

}  // namespace lull
