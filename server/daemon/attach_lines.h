// The commands that attach a served volume, ready to paste into a shell.
#pragma once

#include <string>

#include "server/config/config.h"

namespace lull {

// `nbd.listen` is where the server listens, with the port that was chosen. Each line is indented.
std::string attach_lines(const NbdConfig& nbd, const std::string& volume, bool read_only);

}  // namespace lull
