#include "storage/background/checker.h"

#include <algorithm>

#include "storage/table/content.h"

namespace lull {

Checker::Checker(Runtime& runtime, Members& members, const Table& table, const LogIndex& index,
                 const Redundancy& redundancy, Locks& locks, Damage& damage, HomeData& home_data,
                 Membership& membership, Flusher& flusher, CopyReader& reader, CopyWriter& writer)
    : runtime_(runtime),
      members_(members),
      table_(table),
      index_(index),
      redundancy_(redundancy),
      locks_(locks),
      damage_(damage),
      home_data_(home_data),
      membership_(membership),
      flusher_(flusher),
      reader_(reader),
      writer_(writer) {}

Ranges Checker::pages_with_content(ExtentId extent) const {
  uint64_t granules = 0;
  for (const CopyKey key : redundancy_.sources(extent)) granules |= content_granules(table_, index_, key);
  Ranges content = table_.geometry().ranges_of(granules);
  if (redundancy_.has_parity()) {  // the rest is checked by the row
    content = table_.geometry().to_extent(extent, table_.marks(Mark::lost));
    content.add(table_.marks_on(Mark::missing, table_.key(extent, 0)));
    for (const CopyKey key : redundancy_.sources(extent)) content.add(recorded_ranges(index_, key));
  }
  return pages_around(content);
}

Task<> Checker::run(Check& check, Cause cause) {
  const InFlight::Ticket ticket(runtime_.operations());
  const IoStyle style{.cause = cause, .background = true, .uncached = true};
  for (const Range range : check.ranges) {
    for (uint64_t at = range.from; at < range.to && !check.was_cut_short; at += kStepBytes) {
      const Piece piece{check.extent, at, std::min(kStepBytes, range.to - at)};
      co_await step(check, piece, style);
    }
  }
}

Task<> Checker::read(CopyKeys keys, Piece piece, IoStyle style, Readings& readings) {
  std::vector<Task<Flaws>> surveys;
  const size_t first = readings.keys.size();
  for (const CopyKey key : keys) {
    if (!redundancy_.usable(key)) continue;  // with parity, reading one copy may fail another's disk
    readings.keys.push_back(key);
    readings.uses.emplace_back(members_[table_.copy(key).disk]);
    readings.ballots.push_back({.data = runtime_.new_buffer(piece.length)});
    surveys.push_back(reader_.survey(key, piece, readings.ballots.back().data, style));
  }
  for (size_t i = 0; i < surveys.size(); ++i) {
    const Flaws flaws = co_await surveys[i];
    readings.ballots[first + i].bad = flaws.bad;
    readings.ballots[first + i].unverified = flaws.unverified;
    readings.flaws.push_back(flaws);
  }
}

Task<> Checker::step(Check& check, Piece piece, IoStyle style) {
  Locks::Owner owner;
  std::deque<Locks::Lock> locks;
  for (const CopyKey key : table_.keys(piece.extent))
    locks.emplace_back(locks_, owner, key, piece, Access::exclusive);
  for (Locks::Lock& lock : locks) co_await lock;
  if (!table_.placed(piece.extent)) co_return damage_.note_sound(piece.extent, Ranges(piece.range()));

  const uint64_t failures = members_.failures();
  const auto is_cut_short = [&] {
    check.was_cut_short |=
        members_.failures() != failures || !runtime_.running() || table_.unsynced(piece.extent);
    return check.was_cut_short;
  };
  const auto sources = [&](const auto& wanted) {
    CopyKeys keys = redundancy_.sources(piece.extent);
    keys.erase(std::remove_if(keys.begin(), keys.end(), std::not_fn(wanted)), keys.end());
    return keys;
  };
  Readings readings;
  if (!is_cut_short()) co_await read(sources(check.begins_with), piece, style, readings);
  if (is_cut_short() || readings.keys.empty()) co_return;
  Verdict verdict = vote(readings.ballots, piece.range());
  if (!verdict.lost.empty() || !verdict.differing.empty()) {
    const auto is_unread = [&](CopyKey key) { return std::ranges::count(readings.keys, key) == 0; };
    co_await read(sources(is_unread), piece, style, readings);
    if (is_cut_short()) co_return;
    verdict = vote(readings.ballots, piece.range());
  }
  check.bytes += piece.length;
  check.has_damage_left |= !verdict.lost.empty() || !verdict.differing.empty();
  damage_.note_sound(piece.extent, Ranges(piece.range()).without(verdict.lost));
  damage_.note_lost(piece.extent, verdict.lost);
  damage_.note_differing(piece.extent, verdict.differing);

  for (size_t i = 0; i < readings.keys.size(); ++i) {
    const CopyKey key = readings.keys[i];
    const DiskId disk = table_.copy(key).disk;
    const Ranges& wrong = verdict.wrong[i];
    damage_.note_wrong_bytes(disk, piece.extent, wrong.without(readings.ballots[i].bad));
    std::erase_if(readings.flaws[i].found_sums, [&](const auto& found) {
      return wrong.overlaps({found.first, found.first + table_.geometry().block_bytes()});
    });
    if (redundancy_.usable(key)) co_await home_data_.seal(key, readings.flaws[i], style);

    Ranges mended;
    for (const Range range : pages_around(wrong).without(verdict.lost).without(verdict.differing)) {
      Change change{.piece = Piece::of(piece.extent, range),
                    .data = verdict.data.slice(range.from - piece.offset, range.length()),
                    .cause = {.what = style.cause.what, .stands_in_for_client = true}};
      const Error error = co_await rewrite(key, change, owner);
      if (!failed(error)) mended.add(wrong.within(range));
      check.has_damage_left |= failed(error) && redundancy_.usable(key);
    }
    if (damage_.in_volume(piece.extent, mended).empty()) continue;
    check.mended.add(key);
    damage_.note_mended(disk, piece.extent, mended);
  }
}

Task<Error> Checker::rewrite(CopyKey key, Change change, Locks::Owner& owner) {
  const InFlight::Ticket ticket(flusher_.writes());  // so that a stop waits
  Error error = co_await membership_.wait_until_recorded();
  if (failed(error) || !runtime_.running() || !redundancy_.usable(key)) co_return Error::io;
  const DiskId home = table_.copy(key).disk;
  const Range blocks = table_.geometry().blocks_around(change.piece.range());
  Task<Error> writing = redundancy_.has_parity() || index_.overlaps(key, blocks.from, blocks.length())
                            ? writer_.write_log(change, key, home)
                            : writer_.write_home(change, key, owner);
  error = co_await writing;
  if (error == Error::unreadable) membership_.give_up_copy(key);
  if (failed(error)) co_return error;
  co_return co_await members_[home].flush();
}

}  // namespace lull
