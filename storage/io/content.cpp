#include "storage/io/content.h"

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {
namespace {

// Calls at_home(offset, length) for the runs to read at home, and in_log(entry) for the data records.
template <class AtHome, class InLog>
void for_each_source(const Engine& engine, CopyKey key, const Piece& piece, AtHome at_home, InLog in_log) {
  const Geometry& geometry = engine.table.geometry();
  const uint64_t filled = engine.table.copy(key).filled;
  uint64_t at = piece.offset;
  for (const IndexEntry& entry : engine.logs.index().entries(key, piece.offset, piece.length)) {
    geometry.for_each_run(filled, at, entry.offset() - at, at_home);
    if (entry.kind() == RecordKind::data) in_log(entry);
    at = entry.offset() + entry.length;
  }
  geometry.for_each_run(filled, at, piece.end() - at, at_home);
}

DiskRequest read_request(DiskOffset offset, Buffer out, const ReadStyle& style) {
  return {.offset = offset,
          .length = out.size(),
          .data = std::move(out),
          .background = style.background,
          .uncached = style.uncached};
}

Task<Error> read_in_parts(Engine& engine, CopyKey key, Piece piece, Buffer out, ReadStyle style) {
  const InFlight::Ticket ticket(engine.logs.readers());
  std::vector<Task<Error>> reads;
  uint64_t done = piece.offset;
  const auto next_part = [&](uint64_t offset, uint64_t length) {
    out.slice(done - piece.offset, offset - done).clear();
    done = offset + length;
    return out.slice(offset - piece.offset, length);
  };
  for_each_source(
      engine, key, piece,
      [&](uint64_t offset, uint64_t length) {
        DiskRequest request =
            read_request(engine.table.locate(key, offset), next_part(offset, length), style);
        reads.push_back(engine.home_of(key).perform(std::move(request), style.cause));
      },
      [&](const IndexEntry& entry) {
        Log& log = engine.logs.log(entry.host());
        DiskRequest request = read_request({}, next_part(entry.offset(), entry.length), style);
        reads.push_back(log.transfer(log.data_position(entry), std::move(request), style.cause));
      });
  next_part(piece.end(), 0);
  co_return co_await all(std::move(reads));
}

}  // namespace

uint64_t content_granules(const Engine& engine, CopyKey key) {
  const Geometry& geometry = engine.table.geometry();
  uint64_t granules = engine.table.copy(key).filled;
  for (const IndexEntry& entry : engine.logs.index().entries(key)) {
    if (entry.kind() == RecordKind::hole) {
      granules &= ~geometry.granules_covered(entry.offset(), entry.length);
    } else {
      granules |= geometry.granules_touched(entry.offset(), entry.length);
    }
  }
  return granules;
}

Homes disks_to_read(const Engine& engine, CopyKey key, const Piece& piece) {
  Homes disks;
  const auto add = [&](DiskId disk) {
    if (std::ranges::count(disks, disk) == 0) disks.push_back(disk);
  };
  for_each_source(
      engine, key, piece, [&](uint64_t, uint64_t) { add(engine.table.copy(key).disk); },
      [&](const IndexEntry& entry) { add(entry.host()); });
  return disks;
}

CopyKeys copies_to_believe(const Engine& engine, ExtentId extent) {
  CopyKeys keys;
  for (size_t i = 0; i < engine.table.copies(); ++i) {
    if (engine.usable(engine.table.key(extent, i))) keys.push_back(engine.table.key(extent, i));
  }
  if (!engine.table.unsynced(extent)) return keys;
  const auto lags = [&](CopyKey key) { return engine.home_of(key).lagging; };
  if (!std::ranges::all_of(keys, lags))
    keys.erase(std::remove_if(keys.begin(), keys.end(), lags), keys.end());
  // The newest record, in case another log's last batch was damaged and not torn. Then the least content,
  // which is the most likely to fit on the others.
  std::ranges::stable_sort(keys, {}, [&](CopyKey key) {
    uint64_t newest = 0;
    for (const IndexEntry& entry : engine.logs.index().entries(key))
      newest = std::max(newest, entry.sequence());
    return std::pair(kMaxSequence - newest, std::popcount(content_granules(engine, key)));
  });
  return keys;
}

Task<Error> read_copy(Engine& engine, CopyKey key, Piece piece, Buffer out, ReadStyle style) {
  if (engine.filler.is_needed(key, piece) || engine.logs.index().overlaps(key, piece.offset, piece.length)) {
    return read_in_parts(engine, key, piece, std::move(out), style);
  }
  return engine.home_of(key).perform(
      read_request(engine.table.locate(key, piece.offset), std::move(out), style), style.cause);
}

Task<Error> read_any(Engine& engine, CopyKeys sources, Piece piece, Buffer out, ReadStyle style,
                     CopySet& bad) {
  const bool smallest = piece.length <= kPageBytes;
  // A copy that lags may lack answered writes, so it gives only the pages that the others cannot.
  const auto is_last_resort = [&](CopyKey key) {
    return engine.table.unsynced(piece.extent) && engine.home_of(key).lagging &&
           !engine.home_of(sources.front()).lagging;
  };
  bool worth_retrying = false;
  for (int attempt = 0; attempt < (smallest ? 2 : 1); ++attempt) {
    for (const CopyKey key : sources) {
      if (!engine.usable(key) || (attempt == 0 && is_last_resort(key))) continue;
      const Error error = co_await read_copy(engine, key, piece, out, style);
      if (!failed(error)) co_return Error::none;
      bad |= static_cast<CopySet>(1U << (key % engine.table.copies()));
      worth_retrying |= engine.usable(key);
    }
  }
  if (smallest || !worth_retrying) co_return Error::io;

  const uint64_t half = round_up(piece.length / 2, kPageBytes);
  const Piece front{piece.extent, piece.offset, half};
  const Piece back{piece.extent, piece.offset + half, piece.length - half};
  const Error error = co_await read_any(engine, sources, front, out.slice(0, half), style, bad);
  if (failed(error)) co_return error;
  co_return co_await read_any(engine, sources, back, out.slice(half, back.length), style, bad);
}

}  // namespace lull
