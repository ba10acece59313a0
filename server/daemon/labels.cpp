#include "server/labels.h"

#include <algorithm>

#include "server/daemon/disk_finder.h"
#include "server/reactor.h"
#include "storage/format/label_search.h"

namespace lull {
namespace {

Task<> read_disk(DiskFinder& finder, std::string path, Labels& labels) {
  LabelledDisk& disk = labels.disks.emplace_back(LabelledDisk{.path = path});
  // As a disk that may be anything by now, whatever keeps it from opening is only its problem.
  const DiskConfig asked{.settings = {.name = path, .path = path, .model = *builtin_model("hdd")},
                         .origin = DiskConfig::Origin::left};
  const FoundDisk found = co_await finder.find_awake(asked, "");
  disk.problem = found.problem;
  if (!found.disk) co_return;
  disk.content = found.content;
  disk.size_bytes = found.disk->traits().size_bytes;
  const FoundLabels pair = co_await find_labels(reader_of(*found.disk), disk.size_bytes);
  disk.label = pair.label;
  if (!disk.label || !disk.label->understood() || disk.label->table_nonce == 0) co_return;
  std::optional<StoredTable> table = co_await read_stored_table(reader_of(*found.disk), *disk.label);
  if (!table) co_return;
  StoredTable& newest = labels.tables[disk.label->volume_uuid];
  if (table->version >= newest.version) newest = std::move(*table);
}

}  // namespace

const DiskEntry* Labels::entry_of(const LabelledDisk& disk) const {
  const auto table = disk.label ? tables.find(disk.label->volume_uuid) : tables.end();
  if (table == tables.end()) return nullptr;
  const std::vector<DiskEntry>& entries = table->second.data.disks;
  const auto entry = std::ranges::find(entries, disk.label->disk_uuid, &DiskEntry::uuid);
  return entry != entries.end() && entry->standing != Standing::removed ? &*entry : nullptr;
}

std::vector<DiskEntry> Labels::absent_from(uint64_t volume_uuid) const {
  std::vector<DiskEntry> absent;
  for (const DiskEntry& entry : tables.at(volume_uuid).data.disks) {
    const auto is_it = [&](const LabelledDisk& disk) { return entry_of(disk) == &entry; };
    if (entry.standing != Standing::removed && std::ranges::none_of(disks, is_it)) absent.push_back(entry);
  }
  return absent;
}

Labels read_labels_at(const std::vector<std::string>& paths) {
  Reactor reactor;
  const Config none;
  DiskFinder finder(reactor, none, DiskFinder::Access::read_only);
  Labels labels;
  for (const std::string& path : paths) reactor.run(read_disk(finder, path, labels));
  return labels;
}

}  // namespace lull
