// Asks a drive about itself, through smartctl.
#pragma once

#include <atomic>

#include "web/caretaker.h"

namespace lull {

// Blocks. Nothing if the path is no block device, if smartctl is not installed, or if the drive does not tell
// or says that it is in standby. The reading's time is left to the caller.
std::optional<SmartReading> read_smart(const std::string& path, const std::atomic<bool>& cancelled);

}  // namespace lull
