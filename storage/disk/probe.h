// Says what a disk holds, so that nothing is overwritten by mistake. It does not know lull's own labels.
#pragma once

#include <optional>
#include <string>

#include "storage/disk/disk.h"

namespace lull {

// Words that follow "holds", such as "a file system (ext4)" or "a partition table (gpt)"; no value if
// libblkid knows nothing on it. Only reads, and blocks meanwhile. Throws a Refusal if it cannot read.
std::optional<std::string> probe_contents(int fd);

// The same for a disk that has no descriptor, judged by its first and last few MiB.
Task<std::optional<std::string>> probe_contents(Disk& disk);

}  // namespace lull
