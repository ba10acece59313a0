// `lull create`, `lull check`, and the commands that change a stopped volume.
#include <fmt/format.h>
#include <unistd.h>

#include "policies/registry.h"
#include "server/daemon.h"
#include "server/daemon/disk_finder.h"
#include "server/daemon/energy_file.h"
#include "server/daemon/fitness.h"
#include "server/daemon/own_disks.h"
#include "server/daemon/process.h"
#include "server/labels.h"
#include "server/log.h"
#include "server/reactor.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/disk/memory_disk.h"
#include "storage/policy/layout.h"
#include "storage/policy/registry.h"

namespace lull {
namespace {

void require_present(const FoundDisk& found) {
  if (found.disk) return;
  refuse_as(Refusal::Kind::not_found, "disk \"{}\": {}{}", found.settings.name, found.problem,
            can_make_file(found.settings.path) ? R"(; give it a "size" to have the file made)" : "");
}

// Names every disk that is not blank, since --force would overwrite them all.
Task<> require_blank(const Config& config, const std::vector<FoundDisk>& disks) {
  std::string holdings;
  bool any_volume = false;
  for (const FoundDisk& found : disks) {
    const bool labelled = co_await holds_volume(found);
    if (!labelled && found.content.empty()) continue;
    any_volume |= labelled;
    holdings += fmt::format("disk \"{}\" ({}) holds {}; ", found.settings.name, found.settings.path,
                            labelled ? "a lull volume" : found.content);
  }
  if (holdings.empty()) co_return;
  if (!any_volume) refuse_conflict("{}nothing was changed. To overwrite it all, add --force", holdings);
  refuse_conflict(
      "{0}nothing was changed. `lull check {1}` shows that volume's state, and `lull serve {1}` serves it. "
      "--force would destroy it, with all its data",
      holdings, printable(config.file));
}

// Once every disk of the config has been replaced, none of them shows that it is a volume's config.
void require_not_moved(const Config& config) {
  const Changes changes = ChangedConfig(config).changes;
  if (changes.left != changes.listed) return;
  for (const Changes::Joined& joined : changes.joined) {
    const std::optional<Label> label = read_labels_at({joined.path}).disks.front().label;
    if (!label || label->volume_uuid != changes.volume_uuid) continue;
    refuse_conflict(
        "this config's volume has moved to other disks, such as {0}; nothing was changed. `lull serve {1}` "
        "serves it. --force would forget that volume, and make an empty one",
        joined.path, printable(config.file));
  }
}

std::vector<std::string> judge_new_volume(const Config& config) {
  std::vector<DiskSettings> disks;
  disks.reserve(config.disks.size());
  for (const DiskConfig& disk : config.disks) disks.push_back(disk.settings);
  const auto data_disks = static_cast<size_t>(std::ranges::count(disks, Role::data, &DiskSettings::role));
  const PolicyChoice& choice = config.volume.layout;
  const LayoutEntry& layout = builtin_policies().layout(choice.name, data_disks);
  return judge_disks(
      disks, layout.make(complete_params("layout", layout.params, choice.params))->shape(data_disks).copies);
}

// The labels, not the config, say how many copies it has and where its disks are.
std::vector<std::string> judge_volume(const VolumeStatus& status) {
  std::vector<DiskSettings> disks;
  for (const DiskStatus& disk : status.disks) {
    if (disk.state != DiskState::missing) disks.push_back({.name = disk.name, .path = disk.path});
  }
  return judge_disks(disks, status.copies + status.parities);
}

uint64_t label_disks(const Config& config, bool force) {
  Reactor reactor;
  DiskFinder finder(reactor, config, DiskFinder::Access::exclusive);
  std::vector<FoundDisk> disks = reactor.run(finder.find_all());
  for (const FoundDisk& found : disks) require_present(found);
  if (!force) reactor.run(require_blank(config, disks));
  plan_volume(builtin_policies(), config.volume, disks);  // a refusal should not come buried in warnings
  for (const std::string& warning : judge_new_volume(config)) log_warning(warning);
  return reactor.run(create_volume(finder.environment(), config.volume, std::move(disks)));
}

// Refuses what `create` would, as far as the disks' sizes are known.
void check_plan(const Config& config, std::vector<FoundDisk> disks) {
  for (size_t i = 0; i < disks.size(); ++i) {
    if (disks[i].disk) continue;
    const std::optional<uint64_t> size_bytes = config.disks[i].size_bytes;
    if (!size_bytes) return;
    disks[i].disk = std::make_shared<MemoryDisk>(DiskTraits{.size_bytes = *size_bytes});
  }
  plan_volume(builtin_policies(), config.volume, disks);
}

// Locks the disks as a server does, and runs `change` on them.
template <class Change>
auto change_stopped_volume(const Config& given, Change change) {
  prepare_process();
  const ChangedConfig config(given);
  Reactor reactor;
  DiskFinder finder(reactor, config, DiskFinder::Access::exclusive);
  std::vector<FoundDisk> disks = reactor.run(own_disks(config, reactor.run(finder.find_all())));
  return reactor.run(change(finder.environment(), config.volume, std::move(disks)));
}

}  // namespace

uint64_t create(const Config& config, bool force) {
  prepare_process();
  if (!force) require_not_moved(config);
  std::vector<std::string> made;
  try {
    for (const DiskConfig& disk : config.disks) {
      if (make_missing_file(disk)) made.push_back(disk.settings.path);
    }
    const uint64_t size_bytes = label_disks(config, force);
    unlink(energy_file_of(config.file).c_str());  // an earlier volume's
    forget_changes(config.file);
    return size_bytes;
  } catch (...) {
    for (const std::string& path : made) unlink(path.c_str());
    throw;
  }
}

Checked check(const Config& given, bool wake) {
  prepare_process();
  const ChangedConfig config(given);
  Reactor reactor;
  DiskFinder finder(reactor, config,
                    wake ? DiskFinder::Access::read_only : DiskFinder::Access::without_waking);
  const std::vector<FoundDisk> disks = reactor.run(finder.find_all());
  Environment environment = finder.environment();
  environment.on_event = nullptr;  // they are the findings
  Checked checked{
      reactor.run(inspect_volume(environment, config.volume, reactor.run(own_disks(config, disks))))};
  const auto warn = [&checked](const std::string& disk, const std::string& message) {
    checked.findings.push_back({.level = Event::Level::warning, .disk = disk, .message = message});
  };
  if (!finder.sleepers().empty()) {
    checked = {};  // it took them for missing
    checked.asleep.assign(finder.sleepers().begin(), finder.sleepers().end());
    for (const std::string& name : checked.asleep) warn(name, "it is asleep or stopped, so it was not read");
  } else if (!checked.created) {
    check_plan(config, disks);
    for (size_t i = 0; i < disks.size(); ++i) {
      if (disks[i].disk || (config.disks[i].size_bytes && can_make_file(disks[i].settings.path))) continue;
      warn(disks[i].settings.name, disks[i].problem);
    }
    for (const FoundDisk& found : disks) {
      if (found.content.empty()) continue;
      warn("", fmt::format("disk \"{}\" ({}) holds {}, so `lull create` would refuse it", found.settings.name,
                           found.settings.path, found.content));
    }
    for (const std::string& warning : judge_new_volume(config)) warn("", warning);
  } else if (checked.status) {
    for (const std::string& warning : judge_volume(*checked.status)) warn("", warning);
  }
  return checked;
}

Upgrade upgrade(const Config& config, bool partial) {
  return change_stopped_volume(
      config, [partial](Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks) {
        return upgrade_volume(std::move(environment), std::move(settings), std::move(disks), partial);
      });
}

std::vector<EnlargedDisk> enlarge(const Config& config) {
  return change_stopped_volume(config, enlarge_disks);
}
bool make_into_pool(const Config& config) { return change_stopped_volume(config, convert_to_pool); }

}  // namespace lull
