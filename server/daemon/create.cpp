// `lull create` and `lull check`.
#include <fmt/format.h>
#include <unistd.h>

#include "policies/registry.h"
#include "server/daemon.h"
#include "server/daemon/disk_finder.h"
#include "server/daemon/energy_file.h"
#include "server/daemon/process.h"
#include "server/reactor.h"
#include "storage/base/refuse.h"
#include "storage/disk/memory_disk.h"

namespace lull {
namespace {

void require_present(const FoundDisk& found) {
  if (found.disk) return;
  refuse_as(Refusal::Kind::not_found, "disk \"{}\": {}{}", found.settings.name, found.problem,
            can_make_file(found.settings.path) ? R"(; give it a "size" to have the file made)" : "");
}

// Names every disk that is not blank, since --force would overwrite them all.
Task<> require_blank(const std::vector<FoundDisk>& disks) {
  std::string holdings;
  for (const FoundDisk& found : disks) {
    const bool labelled = co_await holds_volume(*found.disk);
    if (!labelled && found.content.empty()) continue;
    holdings += fmt::format("disk \"{}\" ({}) holds {}; ", found.settings.name, found.settings.path,
                            labelled ? "a lull volume" : found.content);
  }
  if (holdings.empty()) co_return;
  refuse_conflict("{}nothing was changed. To overwrite it all, add --force", holdings);
}

uint64_t label_disks(const Config& config, bool force) {
  Reactor reactor;
  DiskFinder finder(reactor, config, DiskFinder::Access::exclusive);
  std::vector<FoundDisk> disks = reactor.run(finder.find_all());
  for (const FoundDisk& found : disks) require_present(found);
  if (!force) reactor.run(require_blank(disks));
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

}  // namespace

uint64_t create(const Config& config, bool force) {
  prepare_process();
  std::vector<std::string> made;
  try {
    for (const DiskConfig& disk : config.disks) {
      if (make_missing_file(disk)) made.push_back(disk.settings.path);
    }
    const uint64_t size_bytes = label_disks(config, force);
    unlink(energy_file_of(config.file).c_str());  // an earlier volume's
    return size_bytes;
  } catch (...) {
    for (const std::string& path : made) unlink(path.c_str());
    throw;
  }
}

Inspection check(const Config& config) {
  prepare_process();
  Reactor reactor;
  DiskFinder finder(reactor, config, DiskFinder::Access::read_only);
  const std::vector<FoundDisk> disks = reactor.run(finder.find_all());
  Environment environment = finder.environment();
  environment.on_event = nullptr;  // they are the findings
  Inspection inspection = reactor.run(inspect_volume(environment, config.volume, disks));
  if (inspection.created) return inspection;
  check_plan(config, disks);
  for (size_t i = 0; i < disks.size(); ++i) {
    if (disks[i].disk || (config.disks[i].size_bytes && can_make_file(disks[i].settings.path))) continue;
    inspection.findings.push_back(
        {.level = Event::Level::warning, .disk = disks[i].settings.name, .message = disks[i].problem});
  }
  return inspection;
}

}  // namespace lull
