#include "storage/store/copy_reader.h"

#include <algorithm>

#include "storage/api/planted_bug.h"
#include "storage/store/bisect.h"
#include "storage/table/content.h"

namespace lull {
namespace {

// What is taken from a copy whose extent is unsynced, best first. Each includes those before it.
enum class Trust : uint8_t { matches_its_sum, not_behind, not_lagging, anything };

}  // namespace

CopyReader::CopyReader(const Members& members, const Table& table, const LogIndex& index,
                       const Redundancy& redundancy, HomeData& home_data, RowReader& rows,
                       RecordReader& record_reader, Logs& logs)
    : members_(members),
      table_(table),
      index_(index),
      redundancy_(redundancy),
      home_data_(home_data),
      rows_(rows),
      record_reader_(record_reader),
      logs_(logs) {}

Homes CopyReader::disks_to_read(CopyKey key, const Piece& piece) const {
  Homes disks;
  const auto add = [&](DiskId disk) {
    if (std::ranges::count(disks, disk) == 0) disks.push_back(disk);
  };
  for_each_place(
      table_, index_, key, piece,
      [&](uint64_t, uint64_t) { std::ranges::for_each(redundancy_.disks_behind(key), add); },
      [&](const IndexEntry& entry) { add(entry.host()); });
  return disks;
}

bool CopyReader::is_partly_at_home(CopyKey key, const Piece& piece) const {
  bool at_home = false;
  for_each_place(
      table_, index_, key, piece, [&](uint64_t, uint64_t) { at_home = true; }, [](const IndexEntry&) {});
  return at_home;
}

// Like for_each_place, with each place's part of the buffer. It clears the rest.
template <class AtHome, class InLog>
void CopyReader::for_each_part(CopyKey key, const Piece& piece, const Buffer& out, AtHome at_home,
                               InLog in_log) const {
  ensure(!table_.copy(key).stale, "a stale copy is never read");
  uint64_t done = piece.offset;
  const auto next_part = [&](uint64_t offset, uint64_t length) {
    out.slice(done - piece.offset, offset - done).clear();
    done = offset + length;
    return out.slice(offset - piece.offset, length);
  };
  for_each_place(
      table_, index_, key, piece,
      [&](uint64_t offset, uint64_t length) { at_home(offset, next_part(offset, length)); },
      [&](const IndexEntry& entry) { in_log(entry, next_part(entry.offset(), entry.length)); });
  next_part(piece.end(), 0);
}

void CopyReader::forget_carried(const IoStyle& style, Range range) const {
  if (style.carried == nullptr) return;
  const uint64_t block_bytes = table_.geometry().block_bytes();
  const Range blocks = table_.geometry().blocks_around(range);
  std::ranges::fill(
      std::span(*style.carried).subspan(blocks.from / block_bytes, blocks.length() / block_bytes), kNoSum);
}

Task<Error> CopyReader::read(CopyKey key, Piece piece, Buffer out, const IoStyle& style) {
  ensure(!table_.copy(key).stale, "a stale copy is never read");
  forget_carried(style, piece.range());
  if (!is_filled(table_, key, piece) || index_.overlaps(key, piece.offset, piece.length) ||
      table_.is_missing(key, piece.range()))
    return read_in_parts(key, piece, std::move(out), style);
  return read_home(key, piece.offset, std::move(out), style);
}

Task<Error> CopyReader::read_home(CopyKey key, uint64_t offset, Buffer out, const IoStyle& style) {
  if (redundancy_.has_parity()) return read_from_row(table_.extent_of(key), offset, std::move(out), style);
  return home_data_.read(key, offset, std::move(out), style);
}

Task<Error> CopyReader::read_from_row(ExtentId extent, uint64_t offset, Buffer out, IoStyle style) {
  const Range range{offset, offset + out.size()};
  const Ranges lost = co_await rows_.read(table_.cell_of(extent), offset, out, style, true);

  // Replay may have given the range up meanwhile.
  co_return lost.empty() && !table_.is_missing(table_.key(extent, 0), range) ? Error::none : Error::corrupt;
}

Task<Error> CopyReader::read_in_parts(CopyKey key, Piece piece, Buffer out, IoStyle style) {
  if (missing_ranges(table_, index_, key).overlaps(piece.range()) && !planted(PlantedBug::read_missing))
    co_return Error::corrupt;
  const InFlight::Ticket ticket(logs_.readers());
  std::vector<Task<Error>> reads;
  for_each_part(
      key, piece, out,
      [&](uint64_t offset, const Buffer& part) { reads.push_back(read_home(key, offset, part, style)); },
      [&](const IndexEntry& entry, const Buffer& part) {
        reads.push_back(record_reader_.read(entry, part, style));
      });
  co_return co_await all(std::move(reads));
}

Task<Flaws> CopyReader::survey(CopyKey key, Piece piece, Buffer out, IoStyle style) {
  const InFlight::Ticket ticket(logs_.readers());
  forget_carried(style, piece.range());
  const Ranges missing = missing_ranges(table_, index_, key).within(piece.range());
  Flaws flaws{.bad = missing};
  std::vector<Task<>> reads;
  for_each_part(
      key, piece, out,
      [&](uint64_t offset, const Buffer& part) {
        for (const Range range : Ranges({offset, offset + part.size()}).without(missing))
          reads.push_back(
              survey_home(key, range, part.slice(range.from - offset, range.length()), style, flaws));
      },
      [&](const IndexEntry& entry, const Buffer& part) {
        reads.push_back(record_reader_.survey(entry, part, style, flaws.bad));
      });
  for (Task<>& read : reads) co_await read;
  co_return flaws;
}

// A block may reach beyond the range, under a record.
Task<> CopyReader::survey_home(CopyKey key, Range range, Buffer out, IoStyle style, Flaws& flaws) {
  if (redundancy_.has_parity()) {
    const Ranges lost =
        co_await rows_.read(table_.cell_of(table_.extent_of(key)), range.from, out, style, false);
    flaws.bad.add(lost);
    co_return flaws.bad.add(table_.marks_on(Mark::missing, key, range));
  }
  Flaws found;
  const Bisection job{.member = members_[table_.copy(key).disk],
                      .read =
                          [&](Range part) {
                            return home_data_.read(key, part.from,
                                                   out.slice(part.from - range.from, part.length()), style,
                                                   &found);
                          },
                      .unreadable = found.bad};
  co_await bisect(job, range);
  flaws.bad.add(found.bad.within(range));
  flaws.doubted.add(found.doubted.within(range));
  flaws.unverified.add(found.unverified.within(range));
  flaws.found_sums.insert(flaws.found_sums.end(), found.found_sums.begin(), found.found_sums.end());
}

Task<> CopyReader::gather(CopyKeys sources, Piece piece, Buffer out, IoStyle style, Gathered& gathered) {
  for (const CopyKey key : sources) {
    if (table_.unsynced(piece.extent) || !redundancy_.usable(key)) continue;
    const Error error = co_await read(key, piece, out, style);
    if (!failed(error)) co_return;
    gathered.bad.add(piece.range());
    gathered.mixed = true;
  }
  co_await gather_in_parts(sources, piece, out, style, gathered);
}

// Each source is read once at most, and only if those before it leave something open.
Task<> CopyReader::gather_in_parts(CopyKeys sources, Piece piece, Buffer out, IoStyle style,
                                   Gathered& gathered) {
  IoStyle aside = style;
  aside.carried = nullptr;
  Ranges open(piece.range());
  std::map<CopyKey, Reading> readings;
  for (const Trust trust : {Trust::matches_its_sum, Trust::not_behind, Trust::not_lagging, Trust::anything}) {
    for (const CopyKey key : sources) {
      const bool is_first = key == sources.front();
      if (open.empty() || !redundancy_.usable(key)) continue;
      if (trust < Trust::anything && redundancy_.may_be_behind(key, sources.front())) continue;
      const auto [found, is_new] = readings.try_emplace(key);
      Reading& reading = found->second;
      if (is_new) {
        reading.range = open.hull();
        reading.data = is_first ? out : out.like(reading.range.length());
        const IoStyle chosen = is_first ? style : aside;
        reading.flaws = co_await survey(key, Piece::of(piece.extent, reading.range), reading.data, chosen);
        gathered.bad.add(reading.flaws.bad);
      }

      Ranges taken = open.without(reading.flaws.bad);
      if (trust < Trust::not_behind) taken.remove(reading.flaws.doubted);
      if (trust < Trust::not_lagging) taken.remove(table_.marks_on(Mark::behind, key));
      open.remove(taken);
      for (const Range range : is_first ? Ranges() : taken) {
        out.slice(range.from - piece.offset, range.length())
            .copy_from(reading.data.slice(range.from - reading.range.from, range.length()));
        forget_carried(style, range);
        gathered.mixed = true;
      }
    }
  }
  gathered.lost.add(open);
  if (sources.empty() || !readings.contains(sources.front())) co_return;
  const auto& found_sums = readings[sources.front()].flaws.found_sums;
  gathered.of_first.found_sums.insert(gathered.of_first.found_sums.end(), found_sums.begin(),
                                      found_sums.end());
}

}  // namespace lull
