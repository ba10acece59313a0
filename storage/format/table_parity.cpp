// What has to hold in the table of a volume with parity.
#include <algorithm>
#include <map>

#include "storage/format/table_data.h"

namespace lull {
namespace {

bool is_in_a_column(const DiskEntry& disk) {
  return disk.role == Role::data && disk.standing != Standing::removed;
}

bool disks_are_consistent(const TableData& data) {
  const TableHeader& header = data.header;
  std::map<uint32_t, uint16_t> lanes;  // by column
  for (const DiskEntry& disk : data.disks) {
    const DiskAreas& areas = disk.areas;
    if (areas.journal() + journal_area_bytes(header.journal_bytes) > areas.log) return false;
    if (disk.role == Role::data && (disk.position >= kMaxColumns || disk.group > header.parities))
      return false;
    if (!is_in_a_column(disk)) continue;
    const auto is_pages = [](Range range) {
      return range.from % kPageBytes == 0 && range.to % kPageBytes == 0;
    };
    if (areas.sums_bytes == 0 || lanes.try_emplace(disk.position, disk.group).first->second != disk.group ||
        disk.erased.hull().to > areas.slots * header.extent_bytes ||
        disk.erased.size() > header.most_ranges || !std::ranges::all_of(disk.erased, is_pages))
      return false;
  }
  for (uint32_t lane = 0; lane <= header.parities; ++lane) {
    const auto columns =
        std::ranges::count_if(lanes, [lane](const auto& column) { return column.second == lane; });
    if (columns == 0 || (lane > 0 && columns > 1)) return false;
  }
  return true;
}

bool undo_is_consistent(const TableData& data) {
  const TableHeader& header = data.header;
  const Undo& undo = header.undo;
  if (!undo.is_pending()) return true;
  const auto fits = [&](const Undo::Journal& journal) {
    return journal.host < data.disks.size() && journal.bytes <= header.journal_bytes &&
           journal.bytes % kPageBytes == 0 && journal.entries <= journal.bytes / kPageBytes;
  };
  const auto is_its_disk = [&](const DiskEntry& disk) {
    return disk.role == Role::data && disk.position == undo.data_column;
  };
  return undo.journals.size() == header.copies && undo.rows.size() <= header.most_ranges &&
         std::ranges::all_of(undo.journals, fits) && std::ranges::any_of(data.disks, is_its_disk);
}

bool extents_are_consistent(const TableData& data) {
  std::map<uint32_t, std::pair<uint32_t, std::vector<bool>>> columns;  // its rows, and which are taken
  for (size_t key = 0; key < data.copies.size(); ++key) {
    if (!data.extents[key / data.header.copies].placed) continue;
    const size_t lane = key % data.header.copies;
    const Copy& copy = data.copies[key];
    if (copy.disk >= data.disks.size()) return false;
    const DiskEntry& disk = data.disks[copy.disk];
    if (!is_in_a_column(disk) || disk.group != lane) return false;
    if (lane > 0) continue;
    const auto [column, is_new] = columns.try_emplace(disk.position);
    auto& [rows, taken] = column->second;
    if (is_new) rows = rows_of_column(data, disk.position);
    if (copy.slot >= rows) return false;
    if (taken.size() <= copy.slot) taken.resize(copy.slot + size_t{1});
    if (taken[copy.slot]) return false;
    taken[copy.slot] = true;
  }
  return true;
}

}  // namespace

uint32_t rows_of_column(const TableData& data, uint32_t column) {
  uint32_t rows = UINT32_MAX;
  for (const DiskEntry& disk : data.disks) {
    if (is_in_a_column(disk) && (disk.position == column || disk.group > 0))
      rows = std::min(rows, disk.areas.slots);
  }
  return rows;
}

bool parity_is_consistent(const TableData& data) {
  const TableHeader& header = data.header;
  return header.checksums && !header.elastic && header.stripe_sets == 0 && header.parities <= kMaxParities &&
         header.journal_bytes >= 2 * header.extent_bytes && header.journal_bytes <= 2 * kMaxExtentBytes &&
         header.journal_bytes % kPageBytes == 0 && header.most_ranges >= 2 && disks_are_consistent(data) &&
         undo_is_consistent(data) && extents_are_consistent(data);
}

}  // namespace lull
