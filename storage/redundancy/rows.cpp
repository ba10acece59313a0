// What can be read from rows, in a volume with parity.
#include <algorithm>

#include "storage/redundancy/parity_code.h"
#include "storage/redundancy/redundancy.h"
#include "storage/table/content.h"

namespace lull {
namespace {

constexpr size_t kMostListed = 2048;

}  // namespace

std::vector<Ranges> Redundancy::lacking_by_column(std::optional<DiskId> without) const {
  std::vector<Ranges> lacking;
  for (const Table::Column& column : table_.columns()) {
    Ranges& of_column = lacking.emplace_back(column.disks.empty() ? Range() : kEverything);
    for (const DiskId disk : column.disks) {
      if (members_[disk].in_service() && disk != without)
        of_column = of_column.within(table_.disk(disk).erased);
    }
  }
  return lacking;
}

Ranges Redundancy::unprotected() const {
  return covered_more_than(table_.parities(), lacking_by_column(std::nullopt));
}

size_t Redundancy::columns_out(const std::function<bool(DiskId)>& is_out) const {
  return static_cast<size_t>(std::ranges::count_if(table_.columns(), [&](const Table::Column& column) {
    return !column.disks.empty() && std::ranges::all_of(column.disks, [&](DiskId disk) {
      return !members_[disk].in_service() || is_out(disk);
    });
  }));
}

Ranges Redundancy::undecodable(std::optional<DiskId> without) const {
  const Geometry& geometry = table_.geometry();
  const uint64_t extent_bytes = table_.extent_bytes();
  const std::vector<Ranges> lacking = lacking_by_column(without);
  const Ranges in_doubt = covered_more_than(table_.parities(), lacking);

  std::vector<Ranges> lost(lacking.size());  // of the volume, by column, so that each grows at its end
  const uint32_t rows = in_doubt.empty() ? 0 : table_.rows_in_use();
  for (uint32_t row = 0; row < rows; ++row) {
    const Range slot{row * extent_bytes, (row + uint64_t{1}) * extent_bytes};
    if (!in_doubt.overlaps(slot)) continue;
    std::vector<Ranges> unknown;
    unknown.reserve(lacking.size());
    for (uint32_t column = 0; column < lacking.size(); ++column)
      unknown.push_back(
          lacking[column].within(slot).moved(slot.from, 0).within(stored_ranges(table_, {column, row})));
    const Ranges unsolved = covered_more_than(table_.parities(), unknown);
    for (uint32_t column = 0; column < lacking.size(); ++column) {
      const std::optional<ExtentId> extent = table_.extent_in({column, row});
      if (!extent) continue;
      lost[column].add(geometry.to_volume(*extent, unknown[column].within(unsolved)));
      if (lost[column].size() > kMostListed) lost[column].coarsen(kMostListed / 2);
    }
  }
  Ranges all;
  for (const Ranges& each : lost) all.add(each);
  return all.within({0, table_.header().size_bytes});
}

bool Redundancy::rows_survive(std::optional<DiskId> without) const {
  return columns_out([&](DiskId disk) { return disk == without; }) <= table_.parities() &&
         undecodable(without).without(table_.marks(Mark::lost)).empty();
}

Homes Redundancy::disks_behind(CopyKey key) const {
  if (!has_parity()) return {table_.copy(key).disk};
  const Cell cell = table_.cell_of(table_.extent_of(key));
  const Range slot{cell.row * table_.extent_bytes(), (cell.row + uint64_t{1}) * table_.extent_bytes()};
  for (const DiskId disk : table_.columns()[cell.column].disks) {
    if (members_[disk].in_service() && !table_.disk(disk).erased.overlaps(slot)) return {disk};
  }
  Homes disks;
  for (const DiskId disk : table_.data_disks()) {
    if (members_[disk].in_service() && table_.filled_in({table_.disk(disk).position, cell.row}) != 0)
      disks.push_back(disk);
  }
  return disks;
}

}  // namespace lull
