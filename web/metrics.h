#pragma once

#include "storage/api/status.h"

namespace lull {

// In Prometheus's text format.
std::string prometheus_metrics(const VolumeStatus& status, const std::vector<Job>& jobs);

}  // namespace lull
