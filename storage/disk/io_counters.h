// What the kernel says about a block device in sysfs. Asking sends the device nothing.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>

namespace lull {

// Empty unless `fd` is a block device.
std::filesystem::path sysfs_folder(int fd);

// Tells whether anyone has moved data to or from a block device. SG_IO commands do not count.
class IoCounters {
 public:
  explicit IoCounters(std::filesystem::path sysfs_folder) : folder_(std::move(sysfs_folder)) {}

  void mark() { marked_ = sectors_moved(); }
  void forget() { marked_.reset(); }
  bool moved_since_mark() const;  // false without a mark, or without counters

 private:
  std::optional<uint64_t> sectors_moved() const;

  std::filesystem::path folder_;
  std::optional<uint64_t> marked_;
};

}  // namespace lull
