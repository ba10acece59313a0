#include "storage/store/row_update.h"

#include <algorithm>
#include <set>

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr size_t kStepsAtOnce = 128;

Buffer part_in(const Buffer& buffer, Range whole, Range part) {
  return buffer.slice(part.from - whole.from, part.length());
}

void sort_by_address(ColumnPatches& patches) {
  for (auto& each : patches)
    std::ranges::sort(each.second, {}, [](const Patch& patch) { return patch.range.from; });
}

}  // namespace

RowUpdate::RowUpdate(const Parts& parts, std::span<RowChange> changes, IoStyle style)
    : parts_(parts),
      table_(parts.table),
      style_(style),
      failures_(parts.members.failures()),
      columns_out_(parts.redundancy.columns_out()),
      undo_{.nonce = parts.random.next() | 1, .data_column = changes.front().cells.front().column},
      journals_(table_.parities() + 1),
      journal_errors_(journals_.size()) {
  style_.uncached = true;
  for (size_t lane = 0; lane < journals_.size(); ++lane)
    journals_[lane].host = journal_host(lane == 0 ? undo_.data_column : table_.parity_column(lane));
  for (RowChange& change : changes) rows_.push_back(plan(change));

  std::set<DiskId> disks;
  for (const Row& row : rows_) {
    for (const Range range : steps_of(row.pages, RowReader::kStepBytes)) steps_.push_back({&row, range});
    for (const Side& side : row.sides) {
      const Homes& homes = table_.columns()[side.column].disks;
      if (!side.read.empty() || !side.written.empty()) disks.insert(homes.begin(), homes.end());
      if (!side.saved.empty()) disks.insert(*journals_[side.lane].host);
    }
  }
  for (const DiskId disk : disks) {
    uses_.emplace_back(parts_.members[disk]);
    parts_.members[disk].wake(style_.cause).detach();  // together
  }
}

// An SSD that takes the column's records, or else its own disk. None if the column is out.
std::optional<DiskId> RowUpdate::journal_host(uint32_t column) const {
  const Homes& disks = table_.columns()[column].disks;
  const auto* own =
      std::ranges::find_if(disks, [&](DiskId disk) { return parts_.members[disk].in_service(); });
  if (own == disks.end()) return std::nullopt;
  for (const DiskId host : table_.hosts_of(*own)) {
    if (table_.disk(host).role == Role::log && !table_.disk(host).leaving &&
        parts_.members[host].stays_awake())
      return host;
  }
  return *own;
}

// Nothing is read or saved of a granule that the table will call unfilled until the update has ended.
RowUpdate::Row RowUpdate::plan(RowChange& change) const {
  const auto pages_of = [&](uint64_t granules) {
    return pages_around(table_.geometry().ranges_of(granules));
  };
  uint64_t others = 0;
  for (uint32_t column = 0; column < table_.columns().size(); ++column) {
    if (table_.columns()[column].lane == 0 &&
        std::ranges::count(change.cells, column, &CellChange::column) == 0)
      others |= table_.filled_in({column, change.row});
  }
  uint64_t before = others;
  uint64_t kept = others;
  uint64_t after = others;
  Row row{.row = change.row, .shared = pages_of(others)};
  for (const CellChange& cell : change.cells) {
    before |= table_.filled_in({cell.column, row.row});
    kept |= table_.filled_in({cell.column, row.row}) & ~cell.replaced;
    after |= cell.filled;
    row.pages.add(pages_around(cell.changed));
  }
  row.pages = row.pages.within(pages_of(after));

  for (CellChange& cell : change.cells) {
    const uint64_t filled = table_.filled_in({cell.column, row.row});
    Side side{.column = cell.column,
              .change = &cell,
              .read = row.pages.within(pages_of(kept)).within(pages_of(filled)),
              .written = pages_around(cell.changed).within(pages_of(cell.filled))};
    if (journals_[0].host) side.saved = side.written.within(pages_of(filled & ~cell.replaced));
    side.zeroed = pages_of(cell.filled & ~filled).without(side.written);
    ensure(side.saved.empty() || cell.column == undo_.data_column, "an update overwrites data in one column");
    row.sides.push_back(std::move(side));
  }
  for (size_t lane = 1; lane < journals_.size(); ++lane) {
    if (!journals_[lane].host) continue;
    row.sides.push_back({.column = table_.parity_column(lane),
                         .lane = lane,
                         .read = row.pages.within(row.shared),
                         .saved = row.pages.within(pages_of(kept)),
                         .written = row.pages,
                         .zeroed = pages_of(after & ~before).without(row.pages)});
  }
  return row;
}

// Leaves each side as it is to read until the update has ended: without the granules that are replaced.
Task<Error> RowUpdate::save(Step& step) {
  const Row& row = *step.row;
  const auto part_of = [&](size_t side, Range part) { return part_in(step.old[side], step.range, part); };
  std::vector<Task<Ranges>> reads;
  for (const Side& side : row.sides) {
    step.old.push_back(parts_.runtime.new_buffer(step.range.length()));
    for (const Range part : Ranges(step.range).without(side.read)) part_of(step.old.size() - 1, part).clear();
    for (const Range part : side.read.within(step.range))
      reads.push_back(parts_.reader.read({side.column, row.row}, part.from,
                                         part_of(step.old.size() - 1, part), style_, true));
  }
  for (Task<Ranges>& read : reads) {
    const Ranges lost = co_await read;
    if (!lost.empty()) unsolved_[row.row].add(lost);
  }
  if (!unsolved_.empty() || has_been_overtaken()) co_return Error::none;

  for (size_t data = 0; data < row.sides.size() && row.sides[data].lane == 0; ++data) {
    const auto add = [&](const Ranges& ranges) {
      for (size_t parity = 0; parity < row.sides.size(); ++parity) {
        for (const Range part : row.sides[parity].lane > 0 ? ranges.within(step.range) : Ranges())
          add_to_parity(row.sides[parity].lane, row.sides[data].column, part_of(data, part),
                        part_of(parity, part));
      }
    };
    const Ranges replaced = table_.geometry().ranges_of(row.sides[data].change->replaced).within(step.range);
    add(replaced.within(row.shared));
    for (const Range part : replaced) part_of(data, part).clear();
    add(row.sides[data].read.without(row.shared));
  }

  std::vector<std::pair<size_t, Task<Error>>> writes;
  const uint64_t start = row.row * table_.extent_bytes();
  for (size_t side = 0; side < row.sides.size(); ++side) {
    Journal& journal = journals_[row.sides[side].lane];
    for (const Range part : row.sides[side].saved.within(step.range)) {
      const Buffer content = part_of(side, part);
      journal.entries.push_back(
          {{start + part.from, start + part.to}, checksum(content.bytes(), undo_.nonce)});
      old_content_[row.sides[side].column].push_back({journal.entries.back().range, content});
      const uint64_t at = std::exchange(journal.bytes, journal.bytes + part.length());
      writes.emplace_back(row.sides[side].lane,
                          parts_.data.write_journal(*journal.host, at, content, style_));
    }
  }
  for (auto& write : writes) {
    const Error error = co_await write.second;
    if (failed(error)) journal_errors_[write.first] = error;
  }
  co_return Error::none;
}

Task<Error> RowUpdate::close_journal(const Journal& journal) {
  if (journal.bytes == 0) co_return Error::none;
  Member& host = parts_.members[*journal.host];
  const Buffer list = Buffer::allocate(journal_list_bytes(journal.entries.size()));
  encode_journal_list(journal.entries, undo_.nonce, list.bytes());
  const Error error = co_await parts_.data.write_journal(host.id(), journal.bytes, list, style_);
  if (failed(error)) co_return error;
  receipts_.push_back(host.receipt());
  co_return co_await host.flush();
}

// Where space cannot be set aside, one full disk must not stop the updates that the others can take.
void RowUpdate::drop_full_hosts(std::span<const Error> errors) {
  if (std::ranges::count(errors, Error::no_space) == std::ssize(errors)) return;
  for (size_t lane = 0; lane < errors.size(); ++lane) {
    if (errors[lane] == Error::no_space && parts_.redundancy.can_spare(*journals_[lane].host))
      parts_.members[*journals_[lane].host].fail("its file system is too full for the parity journal");
  }
}

// The records that stand in for replaced granules have to be durable too.
Task<Error> RowUpdate::close_journals() {
  std::vector<Task<Error>> closings;
  closings.reserve(journals_.size());
  for (const Journal& journal : journals_) closings.push_back(close_journal(journal));
  if (!planted(PlantedBug::replace_unflushed)) co_await parts_.flusher.flush_hosts();
  for (size_t lane = 0; lane < closings.size(); ++lane) {
    const Error error = co_await closings[lane];
    if (failed(error)) journal_errors_[lane] = error;
  }
  drop_full_hosts(journal_errors_);
  const auto first = std::ranges::find_if(journal_errors_, failed);
  co_return first != journal_errors_.end() ? *first : Error::none;
}

Task<Error> RowUpdate::save_old_content() {
  std::vector<Task<Error>> saves;
  saves.reserve(steps_.size());
  for (Step& step : steps_) {
    if (saves.size() >= kStepsAtOnce) co_await saves[saves.size() - kStepsAtOnce];
    saves.push_back(save(step));
  }
  for (Task<Error>& each : saves) {
    if (!each.done()) co_await each;
  }

  Error error = Error::none;
  if (!has_been_overtaken() && !unsolved_.empty()) {
    error = co_await parts_.writer.give_up(unsolved_, style_);
    if (!failed(error)) error = Error::timed_out;
  } else if (!has_been_overtaken()) {
    error = co_await close_journals();
  }
  co_return has_been_overtaken() ? Error::timed_out : error;
}

std::map<uint32_t, Ranges> RowUpdate::touched_by_column() const {
  std::map<uint32_t, Ranges> touched;
  for (const Row& row : rows_) {
    const uint64_t start = row.row * table_.extent_bytes();
    Ranges of_parity = row.pages;
    for (const Side& side : row.sides) {
      if (side.lane > 0) continue;
      touched[side.column].add(side.written.moved(0, start));
      of_parity.add(side.zeroed);
    }
    for (size_t lane = 1; lane < journals_.size(); ++lane)
      touched[table_.parity_column(lane)].add(of_parity.moved(0, start));
  }
  return touched;
}

// By a disk that has failed, or by one that has come back to a column for which nothing was saved.
bool RowUpdate::has_been_overtaken() const {
  return parts_.runtime.failed() || parts_.members.failures() != failures_ ||
         parts_.redundancy.columns_out() != columns_out_;
}

// A disk that is out is erased now, since an undo could not reach it.
void RowUpdate::begin() {
  for (const auto& [column, ranges] : touched_by_column()) {
    for (const DiskId disk : table_.columns()[column].disks) {
      if (!parts_.members[disk].in_service() && !planted(PlantedBug::skip_erasure))
        table_.erase(disk, ranges);
    }
  }
  for (const Row& row : rows_) {
    Undo::Row& in_doubt = undo_.rows.emplace_back(Undo::Row{.row = row.row});
    for (const Side& side : row.sides)
      (side.lane == 0 ? in_doubt.data : in_doubt.parity) |= table_.geometry().granules_touched(side.saved);
  }
  for (const Journal& journal : journals_) {
    undo_.journals.push_back({journal.host.value_or(DiskId()), static_cast<uint32_t>(journal.bytes),
                              static_cast<uint32_t>(journal.entries.size())});
  }
  table_.begin_update(undo_, receipts_);
  for (const Row& row : rows_) {
    for (const Side& side : row.sides) {
      if (side.lane > 0 || side.change->replaced == 0) continue;
      const ExtentId extent = *table_.extent_in({side.column, row.row});
      table_.set_filled(extent, table_.filled(extent) & ~side.change->replaced);
    }
  }
  sort_by_address(old_content_);
  parts_.reader.set_old_content(planted(PlantedBug::read_torn_row) ? ColumnPatches()
                                                                   : std::move(old_content_));
}

// Readers share the old content that was saved, so only that is copied before it is changed. Patches are let
// go of as they are used, since each step takes new memory.
ColumnPatches RowUpdate::new_content() {
  ColumnPatches content;
  for (Step& step : steps_) {
    const Row& row = *step.row;
    const uint64_t start = row.row * table_.extent_bytes();
    for (size_t side = 0; side < row.sides.size(); ++side) {
      if (!row.sides[side].saved.overlaps(step.range)) continue;
      const Buffer saved = std::exchange(step.old[side], step.old[side].like(step.range.length()));
      step.old[side].copy_from(saved);
    }
    for (size_t data = 0; data < row.sides.size() && row.sides[data].lane == 0; ++data) {
      CellChange& change = *row.sides[data].change;
      const auto add = [&] {
        for (size_t parity = 0; parity < row.sides.size(); ++parity) {
          if (row.sides[parity].lane > 0)
            add_to_parity(row.sides[parity].lane, change.column, step.old[data], step.old[parity]);
        }
      };
      if (row.sides[data].read.overlaps(step.range)) add();
      apply_patches(change.patches, step.range.from, step.old[data]);
      std::erase_if(change.patches, [&](const Patch& patch) { return patch.range.to <= step.range.to; });
      for (const Range part : table_.geometry().ranges_of(~change.filled).within(step.range))
        part_in(step.old[data], step.range, part).clear();
      add();
    }
    for (size_t side = 0; side < row.sides.size(); ++side) {
      for (const Range part : row.sides[side].written.within(step.range))
        content[row.sides[side].column].push_back(
            {{start + part.from, start + part.to}, part_in(step.old[side], step.range, part)});
    }
  }
  for (const Row& row : rows_) {
    for (const Side& side : row.sides) {
      for (const Range range : side.zeroed.moved(0, row.row * table_.extent_bytes()))
        content[side.column].push_back({.range = range});
    }
  }
  sort_by_address(content);
  return content;
}

Task<Error> RowUpdate::write(bool insists) {
  if (has_been_overtaken()) co_return Error::timed_out;
  begin();
  Task<Error> committing = parts_.committer.commit(urgency_of(style_));
  const ColumnPatches content = new_content();
  Error error = Error::none;
  if (!planted(PlantedBug::write_before_undo)) error = co_await committing;
  if (failed(error)) co_return error;

  const auto note_writing = [&](bool writes) {
    for (const auto& each : content) {
      for (const DiskId disk : table_.columns()[each.first].disks)
        parts_.members[disk].steering().set_replay_writes(writes);
    }
  };
  note_writing(true);
  error = co_await parts_.writer.write(content, style_, insists);
  note_writing(false);

  // A record that was not taken, because a newer one hid it, is about to be retired.
  if (!failed(error)) co_await parts_.flusher.flush_hosts();
  if (failed(error) || parts_.runtime.failed()) co_return parts_.runtime.failed() ? Error::io : error;

  // The disks that took it may be too few to give it back, until they have been rebuilt.
  const bool is_protected =
      touched_by_column()[table_.parity_column(1)].within(parts_.redundancy.unprotected()).empty();
  co_return is_protected ? Error::none : Error::timed_out;
}

Task<Error> RowUpdate::end() {
  table_.end_update();
  parts_.reader.set_old_content({});
  return parts_.committer.commit(urgency_of(style_));
}

}  // namespace lull
