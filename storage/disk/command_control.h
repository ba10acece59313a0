// Changes the speed of a disk, or of a remote disk's node, by running the user's programs.
#pragma once

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "storage/disk/host.h"
#include "storage/disk/power_control.h"

namespace lull {

struct PowerCommands {
  // By Speed, empty for one that the disk lacks: a program, looked up in PATH, and its arguments.
  // No shell reads them.
  std::array<std::vector<std::string>, kSpeeds> argv;
  Duration timeout = std::chrono::seconds(60);  // then the program and its children are killed
  std::string folder;                           // where they run; empty for the server's own
};

// `fd` is the disk's descriptor, or -1 if it has none. It is only looked at here, to find the kernel's
// I/O counters of a block device. The host outlives the control.
std::shared_ptr<PowerControl> make_command_control(Host& host, PowerCommands commands, int fd);

}  // namespace lull
