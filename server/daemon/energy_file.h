// Keeps the energy counters and wear budgets across restarts, in a state file.
#pragma once

#include <filesystem>

#include "server/state_file.h"
#include "storage/volume/admin.h"

namespace lull {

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
  StateFile file_;
  uint64_t saved_spin_downs_ = 0;
  bool stopping_ = false;
  Signal stop_;
  Task<> saving_;
};

}  // namespace lull
