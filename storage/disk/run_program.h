// Runs a user's program, without a shell.
#pragma once

#include <string>
#include <vector>

#include "storage/base/types.h"

namespace lull {

// Blocks until it exits, or kills its process group at the time-out. Returns nothing if it exits with 0,
// and otherwise one line on what went wrong that ends with the program's last words.
std::string run_program(const std::vector<std::string>& argv, const std::string& folder, Duration timeout);

}  // namespace lull
