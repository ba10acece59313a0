// What the table says of rows and columns, in a volume with parity.
#include <algorithm>

#include "storage/base/error.h"
#include "storage/table/table.h"

namespace lull {

// A column's rows never become fewer, since a replacement has room for all of them.
void Table::list_columns() {
  for (Column& column : columns_) column.disks.clear();
  for (DiskId id; id < disk_count(); ++id) {
    if (disk(id).role != Role::data) continue;
    if (columns_.size() <= disk(id).position) columns_.resize(disk(id).position + size_t{1});
    Column& column = columns_[disk(id).position];
    column.lane = disk(id).group;
    if (!is_removed(id))
      column.disks.insert(disk(id).leaving ? column.disks.end() : column.disks.begin(), id);
  }
  for (uint32_t number = 0; number < columns_.size(); ++number) {
    Column& column = columns_[number];
    if (column.lane == 0 && !column.disks.empty()) column.slots.grow(rows_of_column(data_, number));
  }
}

void Table::enter_in_column(ExtentId extent, bool entered) {
  const Cell cell = cell_of(extent);
  std::vector<ExtentId>& extents = columns_[cell.column].extents;
  if (extents.size() <= cell.row) extents.resize(cell.row + size_t{1}, kNoExtent);
  extents[cell.row] = entered ? extent : kNoExtent;
}

uint32_t Table::parity_column(size_t lane) const {
  const auto found = std::ranges::find_if(
      columns_, [lane](const Column& each) { return each.lane == lane && !each.disks.empty(); });
  ensure(lane > 0 && found != columns_.end(), "each parity has a column");
  return static_cast<uint32_t>(found - columns_.begin());
}

uint32_t Table::rows_in_use() const {
  size_t rows = 0;
  for (const Column& column : columns_) rows = std::max(rows, column.extents.size());
  return static_cast<uint32_t>(rows);
}

std::optional<ExtentId> Table::extent_in(Cell cell) const {
  const std::vector<ExtentId>& extents = columns_[cell.column].extents;
  if (cell.row >= extents.size() || extents[cell.row] == kNoExtent) return std::nullopt;
  return extents[cell.row];
}

uint64_t Table::filled_in(Cell cell) const {
  if (const std::optional<ExtentId> extent = extent_in(cell)) return filled(*extent);
  uint64_t granules = 0;
  for (uint32_t column = 0; columns_[cell.column].lane > 0 && column < columns_.size(); ++column) {
    if (const std::optional<ExtentId> extent = extent_in({column, cell.row})) granules |= filled(*extent);
  }
  return granules;
}

void Table::erase(DiskId id, Ranges ranges) {
  ensure(has_parity() && disk(id).role == Role::data, "only a disk of a column is erased");
  ranges.add(disk(id).erased);
  ranges = ranges.within({0, disk(id).areas.slots * extent_bytes()});
  ranges.coarsen(header().most_ranges);
  if (ranges != disk(id).erased) edit_disk(id).erased = std::move(ranges);
}

void Table::mark_rebuilt(DiskId id, const Ranges& ranges, const Receipt& written) {
  ensure(written.is_durable_on(id), "what is rebuilt is durable before the table says so");
  for (const Range range : ranges.within(disk(id).erased)) {
    const bool cuts_in_two = range.from > 0 && disk(id).erased.covers({range.from - 1, range.to + 1});
    if (!cuts_in_two || disk(id).erased.size() < header().most_ranges) edit_disk(id).erased.remove(range);
  }
}

void Table::begin_update(Undo undo, std::span<const Receipt> journals) {
  ensure(!header().undo.is_pending() && undo.is_pending() && undo.rows.size() <= header().most_ranges,
         "rows have one update at a time, and the table has room for its note");
  for (const Undo::Journal& journal : undo.journals) {
    const auto is_its = [&](const Receipt& receipt) { return receipt.is_durable_on(journal.host); };
    ensure(journal.bytes == 0 || std::ranges::any_of(journals, is_its),
           "a journal is durable before it is named");
  }
  data_.header.undo = std::move(undo);
}

void Table::end_update() {
  ensure(header().undo.is_pending(), "an update ends once");
  data_.header.undo = {};
}

void Table::set_filled(ExtentId extent, uint64_t granules, uint64_t retired) {
  ensure(header().undo.is_pending(), "what a row holds changes only within an update");
  for (const CopyKey key : keys(extent)) {
    Copy value = copy(key);
    value.filled = granules;
    value.retired = std::max(value.retired, retired);
    set_copy(key, value);
  }
}

void Table::set_missing(ExtentId extent, const Ranges& ranges) {
  const size_t before = marks_on(Mark::missing, key(extent, 0)).size();
  ensure(has_parity() && can_add(Mark::missing, std::max(ranges.size(), before) - before),
         "the table has room for its marks");
  set_marks_on(Mark::missing, key(extent, 0), ranges);
}

void Table::renew_lane(CopyKey key, DiskId to) {
  ensure(has_parity() && disk(to).position == disk(copy(key).disk).position,
         "a copy is renewed in its column");
  unmark_copy(key);
  set_copy(
      key,
      {.filled = copy(key).filled, .retired = header().last_sequence, .slot = copy(key).slot, .disk = to});
}

void Table::move_to_row(ExtentId extent, Home to) {
  ensure(header().undo.is_pending() && !slots(to.disk).is_free(to.slot), "an extent moves within an update");
  vacated_.emplace_back(next_version(), home(key(extent, 0)));
  enter_in_column(extent, false);
  for (const CopyKey key : keys(extent)) {
    Copy value = copy(key);
    value.slot = to.slot;
    if (index_of(key) == 0) value.disk = to.disk;
    set_copy(key, value);
  }
  enter_in_column(extent, true);
}

}  // namespace lull
