// Keeps in a state file the disks that have joined or left, and the policies that were saved.
#pragma once

#include "server/config/changes.h"
#include "server/state_file.h"
#include "storage/api/status.h"

namespace lull {

// A config with the saved changes laid over it.
struct ChangedConfig : Config {
  // Reads the state file. One that is damaged costs a warning, since the volume's table knows its disks too.
  explicit ChangedConfig(const Config& config);

  Changes changes;
};

class SavedChanges {
 public:
  SavedChanges(Host& host, const ChangedConfig& config, uint64_t volume_uuid);

  const Changes& changes() const { return changes_; }
  void note_joined(Changes::Joined disk);
  // Each gives why it could not be saved, or nothing.
  Task<std::string> save_disks(const VolumeStatus& status);
  Task<std::string> save_policies(const VolumeStatus& status);
  Task<std::string> flush() { return file_.flush(); }  // must finish before this is destroyed

 private:
  Task<std::string> save();

  Changes changes_;
  StateFile file_;
};

void forget_changes(const std::string& config_file);  // those of an earlier volume

}  // namespace lull
