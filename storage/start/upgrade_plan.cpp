#include "storage/start/upgrade_plan.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/format/sum_page.h"

namespace lull {
namespace {

constexpr uint64_t kLogKeptBytes = 64 * kMiB;  // or half of a smaller log

// Gives up slots at the end of a disk so that the rest end by `limit`, if they are free and the volume fits
// without them.
bool end_slots_by(TableData& data, const LayoutPolicy& layout, DiskId disk, DiskOffset limit) {
  DiskAreas& areas = data.disks[disk].areas;
  if (limit <= areas.data) return false;
  const uint64_t slots = (limit - areas.data) / data.header.extent_bytes;
  if (slots >= areas.slots) return true;
  for (size_t key = 0; key < data.copies.size(); ++key) {
    const Copy& copy = data.copies[key];
    if (data.extents[key / data.header.copies].placed && copy.disk == disk && copy.slot >= slots)
      return false;
  }
  std::vector<DiskId> disks;
  for (DiskId each; each < data.disks.size(); ++each) {
    const DiskEntry& entry = data.disks[each];
    if (entry.role == Role::data && !entry.leaving && entry.standing != Standing::removed)
      disks.push_back(each);
  }
  std::ranges::stable_sort(disks, {}, [&](DiskId each) { return data.disks[each].position; });
  std::vector<DiskRoom> rooms;
  rooms.reserve(disks.size());
  for (const DiskId each : disks)
    rooms.push_back(
        {each == disk ? static_cast<uint32_t>(slots) : data.disks[each].areas.slots, data.disks[each].group});
  if (slots == 0 || data.disks[disk].leaving || layout.capacity(rooms) < data.extents.size()) return false;
  areas.slots = static_cast<uint32_t>(slots);
  return true;
}

void move_labels(TableData& data, const LayoutPolicy& layout, DiskId disk) {
  DiskEntry& entry = data.disks[disk];
  DiskAreas& areas = entry.areas;
  const DiskOffset clear_of_margin{areas.size_bytes - margin_bytes(areas.size_bytes) - kPageBytes};
  areas.first_label = areas.table;
  areas.table = areas.table + kPageBytes;
  areas.log = areas.log + kPageBytes;
  if (entry.role == Role::log && areas.log + kLeastLogBytes <= clear_of_margin)
    areas.data = std::min(areas.data, clear_of_margin);
  if (entry.role == Role::log ? areas.data <= clear_of_margin
                              : end_slots_by(data, layout, disk, clear_of_margin))
    areas.last_label = clear_of_margin;
  areas.log_bytes = std::min(areas.log_bytes, areas.data - areas.log);
}

void add_sums(TableData& data, const LayoutPolicy& layout, DiskId disk, UpgradePlan& plan) {
  const DiskEntry& entry = data.disks[disk];
  DiskAreas& areas = data.disks[disk].areas;
  const uint64_t bytes = sum_area_bytes(areas.slots * (data.header.extent_bytes / data.header.block_bytes()));
  const uint64_t log_kept = std::max(kLeastLogBytes, std::min(kLogKeptBytes, areas.log_bytes / 2));
  if (const DiskOffset at_end{areas.last_label.bytes - bytes}; end_slots_by(data, layout, disk, at_end)) {
    areas.sums = at_end;
  } else if (areas.log + log_kept + bytes <= areas.data) {
    areas.sums = {areas.data.bytes - bytes};
    const uint64_t before = std::exchange(areas.log_bytes, std::min(areas.log_bytes, areas.sums - areas.log));
    if (areas.log_bytes < before) {
      plan.notes.push_back(fmt::format("disk {}: its log gives {} to checksums, and keeps {}", entry.name,
                                       format_bytes(before - areas.log_bytes),
                                       format_bytes(areas.log_bytes)));
    }
  } else {
    plan.without_sums.push_back(
        fmt::format("disk {} has no room for checksums, which take {}: the volume needs all of its space, "
                    "and its log has "
                    "only {}. It can have them once it is replaced by a larger disk",
                    entry.name, format_bytes(bytes), format_bytes(areas.log_bytes)));
    return;
  }
  areas.sums_bytes = bytes;
}

}  // namespace

UpgradePlan plan_upgrade(TableData& data, const LayoutPolicy& layout, bool checksums) {
  UpgradePlan plan;
  TableHeader& header = data.header;
  const bool adds_sums = checksums && !header.checksums;
  for (DiskId disk; disk < data.disks.size(); ++disk) {
    const DiskEntry& entry = data.disks[disk];
    if (entry.standing == Standing::removed) continue;
    if (entry.areas.format() == 1) move_labels(data, layout, disk);
    if (adds_sums && entry.role == Role::data) add_sums(data, layout, disk, plan);
    data.disks[disk].log_tail = data.disks[disk].log_fence = std::max(entry.log_tail, entry.log_fence);
  }
  header.format = kFormatVersion;
  if (adds_sums) {
    header.checksums = header.sealing = true;
    header.scrub_next = ExtentId(0);
    header.scrub_disk.reset();
  }
  if (!is_consistent(data))
    refuse_conflict("the disks have no room for format {}; nothing was changed", kFormatVersion);
  return plan;
}

}  // namespace lull
