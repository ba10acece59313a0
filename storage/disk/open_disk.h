// Opens block devices and files as disks that take any alignment. Engine thread only.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "storage/disk/disk.h"
#include "storage/disk/host.h"

namespace lull {

class IoBackend;
class KernelDisk;

struct OpenOptions {
  std::optional<bool> direct;  // past the page cache; by default on block devices and not on files
  bool read_only = false;      // takes no lock, so it works beside a server
  // The path of the member that this disk is to become again, if any. That member's hold is no obstacle.
  std::string held_as;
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

  // Sends the disk nothing. Empty if there is nothing at the path, or if an earlier operation on it has not
  // ended. Otherwise a text that changes when another device or file takes its place.
  Task<std::string> look(std::string path);

 private:
  using Identity = std::pair<uint64_t, uint64_t>;  // a device's number and zero, or a file's device and inode
  // The disks that share one claim on a device or a file, which lasts until the last of them has gone.
  struct Hold {
    std::shared_ptr<KernelDisk> any_disk() const;
    bool is_busy() const;

    std::string path;  // that it was first claimed by
    std::set<std::string> other_paths;
    std::vector<std::weak_ptr<KernelDisk>> disks;
    bool opening = false;
  };

  std::shared_ptr<IoBackend> backend();
  std::shared_ptr<IoBackend> backend_for_cached_file(uint64_t file_system);

  Host& host_;
  std::function<void(const std::string&)> warn_;
  std::shared_ptr<IoBackend> backend_;  // made on first use
  std::optional<uint64_t> file_system_on_ring_;
  std::map<Identity, Hold> holds_;
};

// Makes a sparse file, durably. Throws a Refusal, and leaves nothing, if it cannot or the path exists.
void create_disk_file(const std::string& path, uint64_t size_bytes);

}  // namespace lull
