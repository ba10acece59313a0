#include "storage/background/parity_pass.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/table/content.h"

namespace lull {
namespace {

constexpr uint64_t kMostPassBytes = 64 * kMiB;
constexpr Duration kLookAgainAfter = std::chrono::seconds(5);

}  // namespace

// Copies have the same writes, unless one is on its way or there has been a crash. A write is on every copy
// before the next one to its range begins, so then the highest sequence number is the newest.
std::vector<IndexEntry> ParityPass::choose_records(ExtentId extent, uint64_t sequence) const {
  const bool are_alike = !table_.unsynced(extent) && parts_.locks.is_idle(extent);
  std::vector<IndexEntry> entries;
  for (const CopyKey key : table_.keys(extent)) {
    for (const IndexEntry& entry : parts_.index.entries(key)) {
      if (entry.sequence() <= sequence) entries.push_back(entry);
    }
  }
  const auto merit = [&](const IndexEntry& entry) {
    if (!are_alike) return entry.sequence();
    return (parts_.members[entry.host()].awake() ? kMaxCopies : 0) + kMaxCopies -
           table_.index_of(entry.key());
  };
  std::ranges::stable_sort(entries, {}, merit);

  const CopyKey first = table_.key(extent, 0);
  LogIndex chosen;
  for (IndexEntry entry : entries) {
    entry.address = IndexEntry::address_of(first, entry.offset());
    chosen.insert(entry);
  }
  return chosen.entries(first);
}

CellChange ParityPass::change_for(const Item& item) const {
  const Geometry& geometry = table_.geometry();
  CellChange change{.column = table_.cell_of(item.extent).column};
  Ranges holes;
  for (const LiveRecord& record : item.records) {
    change.changed.add(record.entry.range());
    if (record.entry.kind() == RecordKind::hole) holes.add(record.entry.range());
  }
  const uint64_t before = table_.filled(item.extent);
  change.filled =
      (before | geometry.granules_touched(change.changed.without(holes))) & ~geometry.granules_covered(holes);

  // After a commit that failed, the index has records that the table has retired, and a crash would not bring
  // those back.
  change.replaced = before & change.filled & geometry.granules_covered(change.changed);
  for (const CopyKey key : table_.keys(item.extent)) {
    if (change.replaced == 0 || table_.copy(key).stale) continue;
    Ranges recorded;
    for (const IndexEntry& entry : parts_.index.entries(key)) {
      if (entry.sequence() > table_.copy(key).retired) recorded.add(entry.range());
    }
    change.replaced &= geometry.granules_covered(recorded);
  }
  return change;
}

bool ParityPass::add(ExtentId extent, uint64_t sequence) {
  Item item{.extent = extent, .sequence = sequence};
  for (const IndexEntry& entry : choose_records(extent, sequence)) item.records.push_back({.entry = entry});
  if (item.records.empty()) return true;

  CellChange change = change_for(item);
  const Ranges newly_filled = table_.geometry().ranges_of(change.filled & ~table_.filled(extent));
  const uint64_t bytes =
      pages_around(change.changed).bytes() + (newly_filled.without(change.changed).bytes() / 4);
  const bool fits = bytes_ + bytes <= std::min(kMostPassBytes, table_.header().journal_bytes) &&
                    items_.size() < table_.header().most_ranges;
  if (!items_.empty() && (!fits || change.column != changes_.front().cells.front().column)) return false;

  bytes_ += bytes;
  changes_.push_back({.row = table_.cell_of(extent).row, .cells = {std::move(change)}});
  items_.push_back(std::move(item));
  return true;
}

Task<> ParityPass::read_from_any_copy(Item& item, LiveRecord& record) {
  const auto part_of = [&](Range range) {
    return record.data.slice(range.from - record.entry.offset(), range.length());
  };
  Ranges at_home;
  for (const CopyKey key : table_.keys(item.extent)) {
    if (!parts_.redundancy.usable(key)) continue;
    at_home.add(record.bad.without(recorded_ranges(parts_.index, key)));
    std::vector<IndexEntry> entries;
    for (const Range range : record.bad)
      std::ranges::copy(parts_.index.entries(key, range.from, range.length()), std::back_inserter(entries));
    for (const IndexEntry& entry : entries) {
      Ranges bad;
      const Buffer part = part_of(entry.range());
      part.clear();
      if (entry.kind() == RecordKind::data) co_await parts_.record_reader.survey(entry, part, style_, bad);
      record.bad.remove(Ranges(entry.range()).without(bad));
    }
  }
  item.left_alone.add(record.bad.within(at_home));
  record.bad.remove(at_home);
}

Task<> ParityPass::read_records() {
  const InFlight::Ticket ticket(parts_.logs.readers());
  std::map<DiskId, std::vector<LiveRecord*>> by_host;
  for (Item& item : items_) {
    for (LiveRecord& record : item.records) {
      if (record.entry.kind() == RecordKind::data) by_host[record.entry.host()].push_back(&record);
    }
  }
  std::vector<Task<>> reads;
  reads.reserve(by_host.size());
  for (const auto& [host, records] : by_host) reads.push_back(parts_.record_reader.read_all(host, records));
  for (Task<>& read : reads) co_await read;

  const uint64_t failures = parts_.members.failures();
  for (const auto& [host, records] : by_host) {
    const auto is_damaged = [](const LiveRecord* record) { return !record->bad.empty(); };
    if (parts_.members[host].in_service() && std::ranges::any_of(records, is_damaged)) {
      parts_.runtime.events().add(Event::Level::error, "log-damaged", table_.disk(host).name,
                                  "a record in its log is damaged or unreadable");
    }
  }
  bool has_waited = false;
  for (Item& item : items_) {
    for (LiveRecord& record : item.records) {
      if (record.bad.empty() || parts_.members.failures() != failures || parts_.runtime.failed()) continue;
      item.had_damage = true;
      parts_.damage.note_damaged_record();
      co_await read_from_any_copy(item, record);
      if (record.bad.empty()) continue;
      if (!std::exchange(has_waited, true)) co_await parts_.runtime.loop().sleep(kLookAgainAfter);
      co_await read_from_any_copy(item, record);
      item.lost.add(record.bad);
    }
  }
}

void ParityPass::hand_over_records() {
  for (size_t i = 0; i < items_.size(); ++i) {
    for (LiveRecord& record : items_[i].records) {
      Patch patch{.range = record.entry.range()};
      if (record.entry.kind() == RecordKind::data) patch.data = std::exchange(record.data, {});
      for (const Range lost : record.bad) patch.part(lost).data->clear();
      for (const Range part : Ranges(patch.range).without(items_[i].left_alone))
        changes_[i].cells.front().patches.push_back(patch.part(part));
    }
  }
}

Ranges ParityPass::missing_after(const Item& item) const {
  Ranges missing = table_.marks_on(Mark::missing, table_.key(item.extent, 0));
  for (size_t i = 0; i < item.records.size() && !missing.empty(); ++i)
    missing.remove(Ranges(item.records[i].entry.range()).without(item.left_alone));
  missing.add(item.lost);
  return missing;
}

bool ParityPass::has_room_for_marks() const {
  size_t more = 0;
  for (const Item& item : items_) {
    const size_t before = table_.marks_on(Mark::missing, table_.key(item.extent, 0)).size();
    more += std::max(missing_after(item).size(), before) - before;
  }
  return table_.can_add(Mark::missing, 2 * more);
}

// In place of a damaged record, an older one may have been taken while the write was still on its way to that
// copy. So the copies have to be made the same before they are read.
void ParityPass::retire() {
  for (size_t i = 0; i < items_.size(); ++i) {
    const Item& item = items_[i];
    table_.set_filled(item.extent, changes_[i].cells.front().filled, item.sequence);
    table_.set_missing(item.extent, missing_after(item));
    parts_.damage.note_lost(item.extent, item.lost);
    if (!item.had_damage) continue;
    table_.set_unsynced(item.extent, true);
    parts_.runtime.signals().copies_need_work();
  }
}

Task<Error> ParityPass::run() {
  if (items_.empty()) co_return Error::none;
  RowUpdate update(parts_, changes_, style_);
  Task<> reading = read_records();
  Error error = co_await update.save_old_content();
  co_await reading;
  if (failed(error)) co_return error;

  hand_over_records();
  if (!has_room_for_marks()) co_return Error::unreadable;
  const auto holds_up_reads = [&](const Item& item) { return table_.unsynced(item.extent); };
  error = co_await update.write(std::ranges::any_of(items_, holds_up_reads));
  if (failed(error)) co_return error;
  if (!has_room_for_marks()) co_return Error::unreadable;

  retire();
  error = co_await update.end();
  if (failed(error)) co_return error;
  for (const Item& item : items_) {
    for (const CopyKey key : table_.keys(item.extent)) parts_.index.erase(key, item.sequence);
    if (table_.placed(item.extent) && table_.filled(item.extent) == 0)
      parts_.placer.release_if_empty(item.extent).detach();
  }
  co_return Error::none;
}

}  // namespace lull
