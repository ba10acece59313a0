#include "server/daemon/own_disks.h"

#include <algorithm>

#include "storage/disk/disk.h"
#include "storage/format/label_search.h"

namespace lull {
namespace {

// Zero if it has no label.
Task<uint64_t> volume_on(const FoundDisk& found) {
  if (!found.disk) co_return 0;
  const FoundLabels labels = co_await find_labels(reader_of(*found.disk), found.disk->traits().size_bytes);
  co_return labels.label ? labels.label->volume_uuid : 0;
}

}  // namespace

Task<std::vector<FoundDisk>> own_disks(const ChangedConfig& config, std::vector<FoundDisk> disks) {
  const auto is_listed = [](const DiskConfig& disk) { return disk.origin == DiskConfig::Origin::listed; };
  if (std::ranges::all_of(config.disks, is_listed)) co_return disks;
  std::vector<uint64_t> volumes;
  volumes.reserve(disks.size());
  for (const FoundDisk& found : disks) volumes.push_back(co_await volume_on(found));

  // If the volume that was changed is not here, or another is where its disks were, the config counts alone.
  const uint64_t changed = config.changes.volume_uuid;
  bool changes_count = std::ranges::count(volumes, changed) > 0;
  for (size_t i = 0; i < disks.size(); ++i)
    changes_count &= !is_listed(config.disks[i]) || volumes[i] == 0 || volumes[i] == changed;
  const bool none_has_a_label = std::ranges::count(volumes, 0) == std::ssize(volumes);
  std::vector<FoundDisk> own;
  for (size_t i = 0; i < disks.size(); ++i) {
    const bool is_own = changes_count ? is_listed(config.disks[i]) || volumes[i] == changed
                                      : disks[i].in_config || none_has_a_label;
    if (is_own) own.push_back(std::move(disks[i]));
  }
  co_return own;
}

}  // namespace lull
