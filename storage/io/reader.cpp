#include "storage/io/reader.h"

#include <algorithm>
#include <set>

#include "storage/volume/engine.h"

namespace lull {
namespace {

Cause cause_of(const Request& request) {
  return {.what = request.kind == Request::Kind::read ? "read" : "cache",
          .from_client = true,
          .client = request.client,
          .offset = request.offset,
          .length = request.length};
}

// Lower is better.
int reluctance(const Member& member) {
  const DiskView& view = member.view;
  if (view.awake()) return member.reserved || member.about_to_sleep ? 1 : 0;
  if (serves_io(view.speed)) return 2;
  return view.speed == Speed::parked && !member.pinned_speed ? 3 : 4 + (member.pinned_speed ? 1 : 0);
}

}  // namespace

Task<Error> Reader::read(Request& request) {
  const Cause cause = cause_of(request);
  for (;;) {
    const uint64_t failures = engine_.site->failures;
    Runs::Run* run = engine_.table.copies() > 1 ? &runs_.follow(request.offset, request.length) : nullptr;
    absl::InlinedVector<Task<Error>, 2> pieces;
    engine_.table.geometry().for_each_piece(
        request.offset, request.length, [&](const Piece& piece, uint64_t before) {
          pieces.push_back(read_piece(piece, request.data.slice(before, piece.length), cause, run));
        });
    Error first = Error::none;
    for (Task<Error>& piece : pieces) {
      const Error error = co_await piece;
      if (!failed(first)) first = error;
    }
    if (engine_.site->failures == failures) co_return first;
    request.data = request.data.like(request.length);
  }
}

// The copy's extent may have no home, and the copy may not be usable.
CopyKey Reader::choose(const Piece& piece, Runs::Run* run) {
  const Table& table = engine_.table;
  if (table.copies() == 1 || !table.placed(piece.extent)) return table.key(piece.extent, 0);

  CopyKeys best;
  int least = INT32_MAX;
  for (size_t i = 0; i < table.copies(); ++i) {
    const CopyKey key = table.key(piece.extent, i);
    if (!engine_.usable(key)) continue;
    int cost = 0;
    for (const DiskId disk : disks_to_read(engine_, key, piece))
      cost = std::max(cost, reluctance(engine_.member(disk)));
    if (cost < least) best.clear();
    least = std::min(least, cost);
    if (cost == least) best.push_back(key);
  }
  if (best.empty()) return table.key(piece.extent, 0);
  // Sleepers are always taken in one order, so that reads wake one of them and not all.
  if (best.size() == 1 || least > 1) return best.front();

  Homes disks;
  for (const CopyKey key : best) disks.push_back(table.copy(key).disk);
  if (const std::optional<DiskId> wanted = engine_.governor.policy().read_from(engine_.view, disks)) {
    const auto* found = std::ranges::find(disks, *wanted);
    if (found != disks.end()) return best[static_cast<size_t>(found - disks.begin())];
  }
  if (run != nullptr && run->bytes > 0 && std::ranges::count(best, table.key(piece.extent, run->copy)) > 0) {
    return table.key(piece.extent, run->copy);
  }
  std::ranges::rotate(best, best.begin() + static_cast<ptrdiff_t>(turn_++ % best.size()));
  const CopyKey key =
      *std::ranges::min_element(best, {}, [&](CopyKey each) { return engine_.home_of(each).view.queued; });
  if (run != nullptr) run->copy = key % table.copies();
  return key;
}

Task<Error> Reader::read_piece(Piece piece, Buffer out, const Cause& cause, Runs::Run* run) {
  Table& table = engine_.table;
  table.count_access(piece.extent);
  const CopyKey key = choose(piece, run);
  CopySet bad = 0;
  {
    RangeLocks::Lock lock(engine_.locks, key, piece.offset, piece.length, Access::shared);
    co_await lock;
    if (table.placed(piece.extent) && engine_.usable(key) && !table.unsynced(piece.extent) &&
        !engine_.failed()) {
      const ReadStyle style{.cause = cause};
      const Error error = co_await read_copy(engine_, key, piece, out, style);
      if (!failed(error)) co_return Error::none;
      bad = static_cast<CopySet>(1U << (key % table.copies()));
    } else if (!table.placed(piece.extent) && !engine_.failed()) {
      out.clear();
      co_return Error::none;
    }
  }
  co_return co_await read_with_care(piece, out, cause, bad);
}

Task<Error> Reader::read_with_care(Piece piece, Buffer out, Cause cause, CopySet bad) {
  const Table& table = engine_.table;
  const auto needs_sync = [&] { return table.unsynced(piece.extent) && !engine_.failed(); };
  for (;;) {
    if (needs_sync()) {
      const uint64_t failures = engine_.site->failures;
      const Error error = co_await engine_.copier.sync_now(piece.extent, cause);
      if (failed(error) && engine_.site->failures == failures) co_return Error::io;
    }
    std::deque<RangeLocks::Lock> locks;
    for (size_t i = 0; i < table.copies(); ++i) {
      locks.emplace_back(engine_.locks, table.key(piece.extent, i), piece.offset, piece.length,
                         Access::shared);
    }
    for (RangeLocks::Lock& lock : locks) co_await lock;
    if (needs_sync()) continue;
    if (!table.placed(piece.extent)) {
      out.clear();
      co_return Error::none;
    }

    CopyKeys sources = copies_to_believe(engine_, piece.extent);
    std::ranges::stable_sort(sources, {}, [&](CopyKey key) { return (bad >> (key % table.copies())) & 1; });
    const ReadStyle style{.cause = cause};
    const Error error = co_await read_any(engine_, sources, piece, out, style, bad);
    if (!failed(error) && bad != 0 && sources.size() > 1) engine_.mender.suspect(piece.extent, bad);
    co_return error;
  }
}

Task<> Reader::wake_for(const Request& request) {
  std::set<DiskId> disks;
  engine_.table.geometry().for_each_piece(request.offset, request.length, [&](const Piece& piece, uint64_t) {
    if (!engine_.table.placed(piece.extent)) return;
    for (const DiskId disk : disks_to_read(engine_, choose(piece, nullptr), piece)) disks.insert(disk);
  });
  std::vector<Task<>> wakes;
  for (const DiskId disk : disks) {
    Member& member = engine_.member(disk);
    member.view.last_io = member.view.last_read = engine_.loop.now();
    wakes.push_back(member.spindle.wake(cause_of(request)));
  }
  for (Task<>& wake : wakes) co_await wake;
}

std::vector<Allocation> Reader::allocation(VolumeOffset offset, uint64_t length, size_t max_runs) const {
  const Table& table = engine_.table;
  const Geometry& geometry = table.geometry();
  std::vector<Allocation> runs;
  const auto add = [&](uint64_t bytes, bool hole) {
    if (bytes == 0) return;
    if (runs.empty() || runs.back().hole != hole) runs.push_back({.hole = hole});
    runs.back().length += bytes;
  };
  for (uint64_t done = 0; done < length && runs.size() <= max_runs;) {
    const Piece piece = geometry.piece_at(offset + done, length - done);
    uint64_t granules = 0;
    if (table.placed(piece.extent)) {
      const CopyKeys keys = copies_to_believe(engine_, piece.extent);
      for (const CopyKey key : keys) granules |= content_granules(engine_, key);
      if (keys.empty() || table.unsynced(piece.extent)) granules = kAllGranules;
    }
    uint64_t at = piece.offset;
    geometry.for_each_run(granules, piece.offset, piece.length, [&](uint64_t from, uint64_t bytes) {
      add(from - at, true);
      add(bytes, false);
      at = from + bytes;
    });
    add(piece.end() - at, true);
    done += piece.length;
  }
  if (runs.size() > max_runs) runs.resize(max_runs);
  return runs;
}

}  // namespace lull
