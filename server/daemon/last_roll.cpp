#include "server/daemon/last_roll.h"

#include <algorithm>
#include <set>

#include "storage/disk/disk.h"
#include "storage/format/label_search.h"

namespace lull {

Task<LastRoll> read_last_roll(const std::vector<FoundDisk>& disks) {
  std::vector<Task<FoundLabels>> reads;
  reads.reserve(disks.size());
  for (const FoundDisk& found : disks)
    reads.push_back(found.disk ? find_labels(reader_of(*found.disk), found.disk->traits().size_bytes)
                               : Task<FoundLabels>());

  std::set<uint64_t> present;
  Label newest;
  Disk* newest_disk = nullptr;
  for (size_t i = 0; i < disks.size(); ++i) {
    if (!disks[i].disk) continue;
    const FoundLabels found = co_await reads[i];
    const std::optional<Label>& label = found.label;
    if (!label || !label->understood()) continue;
    present.insert(label->disk_uuid);
    if (label->table_nonce != 0 &&
        std::pair(label->table_version, label->holder) >= std::pair(newest.table_version, newest.holder)) {
      newest = *label;
      newest_disk = disks[i].disk.get();
    }
  }

  LastRoll roll;
  if (newest_disk == nullptr) co_return roll;
  const std::optional<StoredTable> table = co_await read_stored_table(reader_of(*newest_disk), newest);
  if (!table) co_return roll;
  roll.known = true;
  for (const DiskEntry& entry : table->data.disks) {
    if (entry.standing == Standing::in && !present.contains(entry.uuid)) roll.lacking.push_back(entry);
  }
  co_return roll;
}

}  // namespace lull
