// Files that are built into the binary: the dashboard, the parts of a replay's report, and chart.js.
#pragma once

#include <string_view>

namespace lull {

std::string_view find_asset(std::string_view file_name);  // empty if there is none

}  // namespace lull
