// Keeps the energy counters and wear budgets across restarts, in a file, since keeping them on the disks
// would wake them.
#pragma once

#include <filesystem>

#include "storage/base/sync.h"
#include "storage/disk/host.h"
#include "storage/volume/admin.h"

namespace lull {

// Named after the config: in systemd's state directory if there is one, and otherwise beside the config.
std::filesystem::path energy_file_of(const std::string& config_file);

// Restores the counters at once, then saves them now and then. Trouble with the file costs a warning.
class EnergyFile {
 public:
  EnergyFile(Host& host, Admin& admin, std::filesystem::path path);

  Task<> stop();  // saves a last time; must finish before this is destroyed

 private:
  void restore();
  Task<> keep_saving();
  Task<> save();

  Host& host_;
  Admin& admin_;
  std::filesystem::path path_;
  uint64_t saved_spin_downs_ = 0;
  bool stopping_ = false;
  bool warned_ = false;
  Signal stop_;
  Task<> saving_;
};

}  // namespace lull
