// How a simulation speaks: a trace if asked for, and the end of the process if a promise is broken.
#pragma once

#include <cstdint>
#include <string>

namespace lull::sim {

constexpr int kViolationStatus = 3;

void begin_seed(const std::string& command_to_repeat);
void set_verbose(bool verbose);
bool is_verbose();
[[noreturn]] void violation(const std::string& what);

}  // namespace lull::sim
