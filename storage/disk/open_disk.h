// Opens block devices and files as disks that take any alignment. Engine thread only.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "storage/disk/disk.h"
#include "storage/disk/host.h"

namespace lull {

class IoBackend;
class KernelDisk;

struct OpenOptions {
  std::optional<bool> direct;  // past the page cache; by default on block devices and not on files
  bool read_only = false;      // takes no lock, so it works beside a server
  bool again = false;          // this opener's own hold on it is no obstacle
};

struct LocalDisk {
  std::shared_ptr<Disk> disk;
  int fd = -1;  // open for as long as `disk` lives; for SG_IO and probing
  bool block_device = false;
};

// Its disks share one io_uring, or threads where io_uring is forbidden. The host outlives them.
class DiskOpener {
 public:
  DiskOpener(Host& host, std::function<void(const std::string&)> warn)
      : host_(host), warn_(std::move(warn)) {}

  // A Refusal is `not_found` if there is no such path, and `conflict` if the disk is in use or forbidden.
  Task<LocalDisk> open(std::string path, OpenOptions options);

 private:
  using Identity = std::pair<uint64_t, uint64_t>;  // a device's number and zero, or a file's device and inode
  struct Hold {
    std::string path;
    std::weak_ptr<KernelDisk> disk;
    bool opening = false;
  };

  std::shared_ptr<IoBackend> backend();

  Host& host_;
  std::function<void(const std::string&)> warn_;
  std::shared_ptr<IoBackend> backend_;  // made on first use
  std::map<Identity, Hold> holds_;
};

// Makes a sparse file, durably. Throws a Refusal, and leaves nothing, if it cannot or the path exists.
void create_disk_file(const std::string& path, uint64_t size_bytes);

}  // namespace lull
