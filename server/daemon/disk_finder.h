// Turns a config's disks into what the engine takes: opened, probed, emulated, and with power control.
#pragma once

#include <map>
#include <set>

#include "server/config/config.h"
#include "storage/disk/open_disk.h"
#include "storage/disk/remote_disk.h"

namespace lull {

class DiskFinder {
 public:
  enum class Access : uint8_t {
    exclusive,
    read_only,
    without_waking,  // read-only, and a drive that says it is asleep counts as absent
  };

  // The host and the config outlive the finder, and the finder its disks' use.
  DiskFinder(Host& host, const Config& config, Access access);

  // Throws a Refusal that names the disk. `held_as` is the path of the member that the disk is to become
  // again, if any: that member's own hold on it is no obstacle.
  Task<FoundDisk> open(DiskConfig disk, std::string held_as);

  // The same, but a disk that is absent or dead is given with its problem, for the volume to do without.
  // `find` first runs such a disk's `wake` command, if it has one, and `find_awake` does not.
  Task<FoundDisk> find(DiskConfig disk, std::string held_as);
  Task<FoundDisk> find_awake(DiskConfig disk, std::string held_as);
  Task<std::vector<FoundDisk>> find_all();  // of the config
  void abandon_remote_openings() { remote_.abandon_openings(); }
  const std::set<std::string>& sleepers() const { return sleepers_; }  // by name, those left asleep

  // Sends the disk nothing. Empty if it is of no use to open the path now. Otherwise a text that changes when
  // another disk takes its place.
  Task<std::string> look(std::string path);

  // How the disk at this path was last asked for, or else the defaults.
  DiskConfig config_of(const DiskSettings& settings) const;

  // For a volume on these disks. Its events go to the log.
  Environment environment();

 private:
  bool is_opened_by_another_path(const DiskConfig& disk) const;
  Task<FoundDisk> attach(const DiskConfig& disk, const std::string& held_as);
  std::shared_ptr<PowerControl> power_control(const DiskConfig& disk, const LocalDisk& local);
  Task<std::string> probe(const LocalDisk& local);

  Host& host_;
  const Config& config_;
  bool read_only_;
  bool wakes_;
  DiskOpener local_;
  RemoteOpener remote_;
  std::map<std::string, DiskConfig> asked_;  // by path
  std::set<std::string> sleepers_;
};

bool names_a_device(const std::string& path);  // by its spelling alone
// Whether nothing is at the path, and it names a file rather than a device or a remote disk.
bool can_make_file(const std::string& path);

// Makes the disk's file if it has a size and is missing. Gives whether it did.
bool make_missing_file(const DiskConfig& disk);

}  // namespace lull
