#include "server/daemon/last_roll.h"

#include <algorithm>
#include <set>

#include "storage/disk/disk.h"
#include "storage/format/table_pages.h"

namespace lull {
namespace {

constexpr uint64_t kChunkBytes = 2 * kMiB;

// Gives an empty buffer if the disk does not have those bytes, or fails.
Task<Buffer> read_bytes(Disk& disk, DiskOffset offset, uint64_t length) {
  const uint64_t size = disk.traits().size_bytes;
  if (length > size || offset.bytes > size - length) co_return Buffer();
  DiskOp op{.offset = offset, .length = length};
  op.data.push_back(Buffer::allocate(length));
  const Error error = co_await disk.perform(op);
  co_return failed(error) ? Buffer() : op.data[0];
}

Task<std::optional<StoredTable>> read_first_twin(Disk& disk, const Label& label) {
  const DiskAreas& areas = label.areas;
  TableParser parser(label);
  for (uint64_t at = 0; at < areas.table_bytes && parser.wants_more(); at += kChunkBytes) {
    const uint64_t length = std::min(kChunkBytes, areas.table_bytes - at);
    const Buffer chunk = co_await read_bytes(disk, areas.table_part(label.table_half, 0) + at, length);
    if (chunk.size() == 0) co_return std::nullopt;
    for (uint64_t page = 0; page + kPageBytes <= length && parser.wants_more(); page += kPageBytes) {
      const Bytes bytes = chunk.bytes().subspan(page, kPageBytes);
      parser.feed(bytes, bytes);
    }
  }
  co_return parser.finish();
}

}  // namespace

Task<LastRoll> read_last_roll(const std::vector<FoundDisk>& disks) {
  std::vector<Task<Buffer>> reads;
  reads.reserve(disks.size());
  for (const FoundDisk& found : disks)
    reads.push_back(found.disk ? read_bytes(*found.disk, DiskOffset(), kPageBytes) : Task<Buffer>());

  std::set<uint64_t> present;
  Label newest;
  Disk* newest_disk = nullptr;
  for (size_t i = 0; i < disks.size(); ++i) {
    if (!disks[i].disk) continue;
    const Buffer page = co_await reads[i];
    const std::optional<Label> label = page.size() > 0 ? decode_label(page.bytes()) : std::nullopt;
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
  const std::optional<StoredTable> table = co_await read_first_twin(*newest_disk, newest);
  if (!table) co_return roll;
  roll.known = true;
  for (const DiskEntry& entry : table->data.disks) {
    if (entry.standing == Standing::in && !present.contains(entry.uuid)) roll.lacking.push_back(entry);
  }
  co_return roll;
}

}  // namespace lull
