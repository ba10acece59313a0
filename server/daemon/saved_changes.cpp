#include "server/daemon/saved_changes.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>

#include "policies/registry.h"
#include "server/log.h"

namespace lull {
namespace {

constexpr const char* kExtension = ".changes";

}  // namespace

ChangedConfig::ChangedConfig(const Config& config) : Config(config) {
  const std::string path = state_path(file, kExtension);
  try {
    changes = apply_changes(*this, read_state(path), builtin_policies());
  } catch (const Refusal& refusal) {
    log_warning(fmt::format("going on without {}, which is damaged: {}", path, refusal.what()));
    changes = apply_changes(*this, "", builtin_policies());
  }
}

SavedChanges::SavedChanges(Host& host, const ChangedConfig& config, uint64_t volume_uuid)
    : changes_(config.changes), file_(host, state_path(config.file, kExtension), "the change") {
  changes_.volume_uuid = volume_uuid;
}

void SavedChanges::note_joined(Changes::Joined disk) {
  std::erase_if(changes_.joined, [&](const Changes::Joined& old) { return old.path == disk.path; });
  if (std::ranges::count(changes_.listed, disk.path) == 0) changes_.joined.push_back(std::move(disk));
}

Task<std::string> SavedChanges::save_disks(const VolumeStatus& status) {
  std::erase_if(changes_.joined, [&](const Changes::Joined& disk) {
    return std::ranges::count(status.disks, disk.path, &DiskStatus::path) == 0;
  });
  changes_.left = changes_.listed;
  for (const DiskStatus& disk : status.disks) {
    if (!disk.leaving) std::erase(changes_.left, disk.path);
  }
  return save();
}

Task<std::string> SavedChanges::save_policies(const VolumeStatus& status) {
  note_policies(changes_, status.dispatch, status.power);
  return save();
}

Task<std::string> SavedChanges::save() {
  file_.save([changes = changes_] { return encode_changes(changes); });
  return file_.flush();
}

void forget_changes(const std::string& config_file) { unlink(state_path(config_file, kExtension).c_str()); }

}  // namespace lull
