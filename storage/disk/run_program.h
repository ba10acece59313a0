// Runs a user's program, without a shell.
#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "storage/base/types.h"

namespace lull {

struct ProgramIo {
  std::string input;                             // for its stdin
  std::string* output = nullptr;                 // if set, gets the first MiB of its stdout and stderr
  const std::atomic<bool>* cancelled = nullptr;  // once this is true, its time is up
};

// Blocks until it exits, or kills its process group at the time-out. Returns nothing if it exits with 0,
// and otherwise one line on what went wrong that ends with the program's last words.
std::string run_program(const std::vector<std::string>& argv, const std::string& folder, Duration timeout,
                        const ProgramIo& io = {});

}  // namespace lull
