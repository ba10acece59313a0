// What a block device or a file rests on, as far as sysfs tells. Asking sends no device anything.
#pragma once

#include <filesystem>
#include <set>
#include <string>

namespace lull {

struct Footing {
  // At the bottom, below partitions, loop devices, device-mapper and md, by names such as "sda". A file
  // system that shows no device, as btrfs and NFS do, counts as one drive.
  std::set<std::string> drives;
  std::set<std::string> unflushed;  // devices on the way down to which the kernel sends no flush
  bool in_memory = false;           // on tmpfs
  bool host_managed = false;        // the device itself takes only sequential writes
  // Names the file whose first byte is this disk's first byte, through any loop devices. Empty if none is.
  std::string image;
};

// Blocks. A file that is yet to be made rests on its folder's drives. What cannot be found out is left empty.
Footing find_footing(const std::string& path);

// The same for a block device, given its folder in sysfs.
Footing find_device_footing(const std::filesystem::path& sysfs_folder);

}  // namespace lull
