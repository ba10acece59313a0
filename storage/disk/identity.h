// What a path tells of the disk there. Asking opens no disk and sends it nothing, but may block.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace lull {

// Whether the path stays with its drive, as /dev/sdb does not. This only looks at the text.
bool is_stable_path(const std::string& path);

// Such a path for a device that is given by its own name, if it has one. Otherwise the path as it is.
std::string stable_path(const std::string& path);

// Whether both are there, and are one device or one file.
bool lead_to_same_disk(const std::string& path, const std::string& other_path);

struct DiskFacts {
  bool block_device = false;
  bool solid_state = false;
  uint64_t size_bytes = 0;
};

// Nothing unless there is a block device or a regular file at the path.
std::optional<DiskFacts> disk_facts(const std::string& path);

}  // namespace lull
