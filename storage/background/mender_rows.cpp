// The mender's work on rows, in a volume with parity.
#include <algorithm>

#include "storage/background/mender.h"

namespace lull {
namespace {

constexpr uint64_t kCopierBatchesInAStretch = 8;  // of a rebuild; each stretch ends with seeks and a commit
constexpr uint32_t kWholeRow = UINT32_MAX;

}  // namespace

// False at the end of a round.
Task<bool> Mender::rebuild_rows() {
  const Time start = runtime_.now();
  const std::optional<RowMender::Progress> progress =
      co_await rows_.rebuild(kCopierBatchesInAStretch * copier_.batch_extents() * table_.extent_bytes());
  if (!progress) co_return false;
  gained_ |= progress->gained;
  if (progress->error == Error::no_space) obstacle_ = "a disk's file system is full; make room";
  if (progress->error == Error::unreadable)
    obstacle_ = "some data can be neither read nor worked out, and the table has no room to list more";
  co_await keep_to_rate(start, progress->bytes);
  co_return true;
}

// A scrub reads each row once, when it comes to the first extent that lies in it. One that is of a single
// disk, or wakes none, checks only checksums.
Task<> Mender::check_row(Check& check, Cause cause, bool scrubs) {
  if (!table_.placed(check.extent)) co_return;
  const uint32_t row = table_.cell_of(check.extent).row;
  std::vector<uint32_t> columns{kWholeRow};
  if (scrubs && (table_.header().scrub_disk || table_.header().scrub_is_patient)) {
    columns.clear();
    for (const CopyKey key : table_.keys(check.extent)) {
      if (check.begins_with(key)) columns.push_back(table_.disk(table_.copy(key).disk).position);
    }
  }

  for (const uint32_t column : columns) {
    const auto scrubbed = [&] {
      std::vector<bool>& rows = scrubbed_rows_[column];
      if (rows.size() <= row) rows.resize(row + size_t{1});
      return rows[row];
    };
    if (scrubs && scrubbed()) continue;
    const uint64_t filled = table_.filled_in({column == kWholeRow ? table_.parity_column(1) : column, row});
    RowCheck of_row{.row = row, .ranges = pages_around(table_.geometry().ranges_of(filled))};
    if (!scrubs) of_row.ranges = of_row.ranges.within(check.ranges);
    if (column != kWholeRow) of_row.column = column;
    co_await rows_.check(of_row, cause);

    check.bytes += of_row.bytes;
    if (of_row.has_mended) check.mended.add(table_.key(check.extent, 0));
    check.has_damage_left |= of_row.has_damage_left;
    check.was_cut_short |= of_row.was_cut_short;
    if (scrubs && !of_row.was_cut_short) scrubbed() = true;
  }
}

}  // namespace lull
