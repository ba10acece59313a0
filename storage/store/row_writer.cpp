#include "storage/store/row_writer.h"

#include <algorithm>

#include "storage/api/planted_bug.h"
#include "storage/table/content.h"

namespace lull {
namespace {

constexpr Duration kPassingFault = std::chrono::seconds(5);
constexpr size_t kWritesAtOnce = 256;

}  // namespace

RowWriter::RowWriter(Runtime& runtime, Members& members, Table& table, const LogIndex& index,
                     const Redundancy& redundancy, Committer& committer, DataPath& data, HomeData& home_data,
                     Sums& sums, Damage& damage, RowReader& reader)
    : runtime_(runtime),
      members_(members),
      table_(table),
      index_(index),
      redundancy_(redundancy),
      committer_(committer),
      data_(data),
      home_data_(home_data),
      sums_(sums),
      damage_(damage),
      reader_(reader),
      turn_(runtime.loop(), 1) {}

RowWriter::Turn::~Turn() {
  const bool leaves_an_update = std::exchange(writer_.has_turn_, false) && writer_.has_update_to_undo();
  writer_.turn_.release(1);
  if (leaves_an_update) writer_.runtime_.signals().copies_need_work();
}

Task<Error> RowWriter::Turn::begin(Urgency urgency) {
  co_await writer_.turn_.acquire(1);
  Error error = writer_.runtime_.failed() ? Error::io : Error::none;
  if (!failed(error) && writer_.committer_.is_behind()) error = co_await writer_.committer_.commit(urgency);
  if (!failed(error) && writer_.table_.header().undo.is_pending())
    error = co_await writer_.undo_update(urgency);
  writer_.has_turn_ = !failed(error);
  co_return error;
}

Task<Error> RowWriter::undo_update(Urgency urgency) {
  const IoStyle style{.cause = {.what = "resync"}, .background = urgency == Urgency::background};
  const ColumnPatches old_content = planted(PlantedBug::skip_undo) ? ColumnPatches() : reader_.old_content();
  const Error error = co_await write(old_content, style, true);
  if (failed(error)) co_return error;
  table_.end_update();
  reader_.set_old_content({});
  co_return co_await committer_.commit(urgency);
}

Task<> RowWriter::load_journals() {
  ColumnPatches old_content;
  for (size_t lane = 0; lane < table_.header().undo.journals.size(); ++lane)
    co_await load_journal(lane, old_content);
  reader_.set_old_content(std::move(old_content));
}

Task<> RowWriter::load_journal(size_t lane, ColumnPatches& old_content) {
  const Undo& undo = table_.header().undo;
  const Undo::Journal& journal = undo.journals[lane];
  if (journal.bytes == 0) co_return;
  const uint32_t column = lane == 0 ? undo.data_column : table_.parity_column(lane);
  const uint64_t list_bytes = journal_list_bytes(journal.entries);
  const Buffer bytes = co_await data_.read_journal_or_zeros(journal.host, journal.bytes + list_bytes);
  const auto entries =
      decode_journal_list(bytes.slice(journal.bytes, list_bytes).bytes(), journal, undo.nonce);

  Ranges in_doubt;
  for (const Undo::Row& row : undo.rows) {
    const Ranges pages = pages_around(table_.geometry().ranges_of(lane == 0 ? row.data : row.parity));
    if (!entries) in_doubt.add(pages.moved(0, row.row * table_.extent_bytes()));
  }
  std::vector<Patch>& patches = old_content[column];
  const uint64_t end = table_.rows_in_use() * table_.extent_bytes();
  uint64_t at = 0;
  for (const JournalEntry& entry : entries.value_or(std::vector<JournalEntry>())) {
    const Buffer content = bytes.slice(std::exchange(at, at + entry.range.length()), entry.range.length());
    if (entry.range.to <= end && checksum(content.bytes(), undo.nonce) == entry.sum) {
      patches.push_back({entry.range, content});
    } else {
      in_doubt.add(entry.range);
    }
  }
  std::ranges::sort(patches, {}, [](const Patch& patch) { return patch.range.from; });
  if (!planted(PlantedBug::trust_torn_row)) erase(column, in_doubt);
}

void RowWriter::erase(uint32_t column, const Ranges& ranges) {
  for (const DiskId disk : table_.columns()[column].disks) table_.erase(disk, ranges);
}

Task<Error> RowWriter::write_erased(Home home, Patch patch, IoStyle style) {
  const uint64_t start = home.slot * table_.extent_bytes();
  ensure(
      has_turn_ && table_.disk(home.disk).erased.covers({start + patch.range.from, start + patch.range.to}),
      "a rebuild writes only what nobody reads");
  if (runtime_.failed()) co_return Error::io;
  co_return co_await home_data_.write_cell(home, std::move(patch), style);
}

Task<Error> RowWriter::make_durable(Member& member) {
  committer_.note_written(member.id());
  Error error = co_await sums_.write_back(member.id());
  if (!failed(error)) error = co_await member.flush();
  co_return runtime_.failed() ? Error::io : error;
}

Task<Error> RowWriter::write_to(Member& member, const std::vector<Patch>& patches, IoStyle style,
                                std::optional<Receipt>* written) {
  const Member::Use use(member);
  const uint64_t extent_bytes = table_.extent_bytes();
  co_await reader_.wait_for_readers();

  std::deque<Task<Error>> writes;
  Error error = Error::none;
  for (const Patch& patch : patches) {
    for (const Range part : steps_of(Ranges(patch.range), extent_bytes)) {
      if (failed(error) || runtime_.failed() || !member.in_service()) break;
      const auto row = static_cast<uint32_t>(part.from / extent_bytes);
      Patch in_slot = patch.part(part);
      in_slot.range = {part.from % extent_bytes, (part.from % extent_bytes) + part.length()};
      writes.push_back(home_data_.write_cell({member.id(), row}, std::move(in_slot), style));
      if (writes.size() < kWritesAtOnce) continue;
      error = co_await writes.front();
      writes.pop_front();
    }
  }
  for (Task<Error>& each : writes) {
    const Error result = co_await each;
    if (!failed(error)) error = result;
  }
  if (written != nullptr) *written = member.receipt();
  if (!failed(error)) error = co_await make_durable(member);
  co_return error;
}

Task<Error> RowWriter::write(const ColumnPatches& patches, IoStyle style, bool insists) {
  struct Write {
    Member* member;
    const std::vector<Patch>* patches;
    Error error = Error::none;
    std::optional<Receipt> written;
  };
  std::vector<Write> writes;
  for (const auto& [column, of_column] : patches) {
    for (const DiskId disk : table_.columns()[column].disks) {
      if (!of_column.empty()) writes.push_back({&members_[disk], &of_column});
    }
  }
  std::vector<Task<Error>> tasks;
  tasks.reserve(writes.size());
  for (Write& each : writes) tasks.push_back(write_to(*each.member, *each.patches, style, &each.written));
  for (size_t i = 0; i < tasks.size(); ++i) writes[i].error = co_await tasks[i];
  if (runtime_.failed()) co_return Error::io;

  Error error = Error::none;
  for (const Write& each : writes) {
    Ranges ranges;
    for (const Patch& patch : *each.patches) ranges.add(patch.range);
    if (!failed(each.error)) {
      if (each.member->in_service()) table_.mark_rebuilt(each.member->id(), ranges, *each.written);
      continue;
    }
    if (each.member->in_service() && !(insists && redundancy_.rows_survive(each.member->id()))) {
      error = each.error;
      continue;
    }
    if (!planted(PlantedBug::skip_erasure)) table_.erase(each.member->id(), ranges);
    if (each.member->in_service()) runtime_.signals().copies_need_work();
  }
  co_return error;
}

// What a record covers is not lost, whatever lies beneath it.
void RowWriter::note_lost(uint32_t row, const RowReading& reading) {
  for (const Share& share : reading.shares) {
    const std::optional<ExtentId> extent = table_.extent_in({share.column, row});
    if (!extent) continue;
    Ranges lost = share.unknown.within(reading.unsolved);
    for (const CopyKey key : lost.empty() ? CopyKeys() : redundancy_.sources(*extent))
      lost.remove(recorded_ranges(index_, key));
    damage_.note_lost(*extent, lost);
  }
}

// False if the table has no room for the marks. Joining erased ranges could cost other data, so what the
// parity disks have no room to note waits until they have been rebuilt. One that is away or leaving never is.
bool RowWriter::write_off(uint32_t row, const RowReading& reading) {
  const auto has_room_to_erase = [&](Range range) {
    return std::ranges::all_of(table_.data_disks(), [&](DiskId disk) {
      const DiskEntry& entry = table_.disk(disk);
      return entry.group == 0 || !members_[disk].in_service() || entry.leaving ||
             entry.erased.overlaps(range) || entry.erased.size() < table_.header().most_ranges;
    });
  };
  for (const Share& share : reading.shares) {
    const std::optional<ExtentId> extent = table_.extent_in({share.column, row});
    for (const Range pages : extent ? pages_around(share.unknown.within(reading.unsolved)) : Ranges()) {
      const Ranges in_column = Ranges(pages).moved(0, row * table_.extent_bytes());
      const Ranges lost = table_.geometry().ranges_of(table_.filled(*extent)).within(pages);
      if (!table_.can_add(Mark::missing, lost.size())) return false;
      if (!has_room_to_erase(in_column.hull())) continue;
      note_lost(row, {.shares = {{.column = share.column, .unknown = lost}}, .unsolved = lost});

      Ranges missing = table_.marks_on(Mark::missing, table_.key(*extent, 0));
      missing.add(lost);
      table_.set_missing(*extent, missing);
      for (size_t lane = 1; lane <= table_.parities(); ++lane) erase(table_.parity_column(lane), in_column);
    }
  }
  return true;
}

Task<Error> RowWriter::give_up(std::map<uint32_t, Ranges> by_row, IoStyle style) {
  const uint64_t failures = members_.failures();
  co_await runtime_.loop().sleep(kPassingFault);
  for (const auto& [row, ranges] : by_row) {
    for (const Range step : steps_of(pages_around(ranges), RowReader::kStepBytes)) {
      const RowReading reading = co_await reader_.read_row(row, step, style);
      if (runtime_.failed()) co_return Error::io;
      if (members_.failures() != failures) co_return Error::none;
      if (!write_off(row, reading)) co_return Error::unreadable;
    }
  }
  runtime_.signals().copies_need_work();
  co_return Error::none;
}

}  // namespace lull
