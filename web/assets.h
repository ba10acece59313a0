// Files that are built into the binary: the dashboard, the parts of a replay's report, and chart.js.
#pragma once

#include <string_view>

namespace lull {

// `path` starts below web/, as in "dashboard/index.html". The result is empty if there is no such file.
std::string_view find_asset(std::string_view path);

}  // namespace lull
