// Changes the speed of a disk, or of a remote disk's node, by running the user's programs.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "storage/disk/host.h"
#include "storage/disk/power_control.h"

namespace lull {

// Each is a program, looked up in PATH, and its arguments. No shell reads them.
struct PowerCommands {
  std::vector<std::string> sleep;               // to `standby`
  std::vector<std::string> wake;                // to `high`
  std::vector<std::string> park;                // to `parked`; optional
  std::vector<std::string> slow;                // to `low`; optional
  Duration timeout = std::chrono::seconds(60);  // then the program and its children are killed
  std::string folder;                           // where they run; empty for the server's own
};

// `fd` is the disk's descriptor, or -1 if it has none. It is only looked at here, to find the kernel's
// I/O counters of a block device. The host outlives the control.
std::shared_ptr<PowerControl> make_command_control(Host& host, PowerCommands commands, int fd);

}  // namespace lull
