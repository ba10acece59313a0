// The API's replies as text for people.
#pragma once

#include <string>

#include "input/json.h"

namespace lull {

using View = std::string (*)(const Json&);

// To stdout: through the view, or as JSON if there is none.
void print_result(const Json& result, View view);

std::string status_view(const Json& status);
std::string health_view(const Json& health);
std::string test_alert_view(const Json& reply);
std::string clients_view(const Json& clients);
std::string volume_view(const Json& volume);
std::string policies_view(const Json& policies);
std::string disks_view(const Json& disks);
std::string disk_counters_view(const Json& disks);
std::string energy_view(const Json& use);
std::string events_view(const Json& events);
std::string damage_view(const Json& ranges);
std::string jobs_view(const Json& jobs);
std::string job_view(const Json& job);

std::string checksum_notes(const Json& status);  // on disks that lack checksums or have given errors
std::string damage_table(const Json& ranges);
std::string progress_line(const Json& job);  // without an end of line

}  // namespace lull
