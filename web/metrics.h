#pragma once

#include "web/caretaker.h"

namespace lull {

// In Prometheus's text format.
std::string prometheus_metrics(const VolumeStatus& status, const std::vector<Job>& jobs, const Health& health,
                               uint64_t dropped_log_lines);

}  // namespace lull
