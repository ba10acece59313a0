#include "storage/io/filler.h"

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr uint64_t kFastUnitBytes = kMiB;
constexpr uint64_t kSlowUnitBytes = 64 * kKiB;
constexpr uint64_t kMostAheadBytes = 64 * kMiB;  // for each set

}  // namespace

bool Filler::is_needed(CopyKey key, const Piece& piece) const {
  const uint64_t filled = engine_.table.copy(key).filled;
  return filled != kAllGranules &&
         (engine_.table.geometry().granules_touched(piece.offset, piece.length) & ~filled) != 0;
}

uint64_t Filler::granules_for(CopyKey key, const Piece& piece) const {
  const Geometry& geometry = engine_.table.geometry();
  const uint64_t unit = engine_.home_of(key).traits().zeroes_fast
                            ? std::min(kFastUnitBytes, geometry.extent_bytes())
                            : std::min(kSlowUnitBytes, geometry.extent_bytes() / 16);
  const uint64_t from = round_down(piece.offset, unit);
  return geometry.granules_touched(from, round_up(piece.end(), unit) - from) &
         ~engine_.table.copy(key).filled;
}

void Filler::add_if_convenient(Batch& batch, const Piece& piece) {
  const Table& table = engine_.table;
  // Nobody else has claims on an extent without a home but the one who is taking its home away.
  if (!table.placed(piece.extent) && !engine_.claims.is_idle(table.key(piece.extent, 0))) return;
  if (!engine_.placer.try_place(piece.extent)) return;
  for (size_t i = 0; i < table.copies(); ++i) {
    const CopyKey key = table.key(piece.extent, i);
    if (!is_needed(key, piece)) continue;
    if (!batch.granules.contains(key)) {
      const Member& home = engine_.home_of(key);
      const bool in_the_way =
          !home.view.awake() || home.about_to_sleep || home.reserved || home.mode() == Mode::log;
      if (in_the_way || !engine_.usable(key) || !engine_.claims.is_idle(key)) continue;
      batch.claims.emplace_back(engine_.claims, key, 0, table.header().extent_bytes, Access::exclusive);
    }
    batch.granules[key] |= granules_for(key, piece);
  }
}

Task<Error> Filler::fill(CopyKey key, Piece piece, Cause cause, uint64_t run_bytes) {
  const Table& table = engine_.table;
  Batch batch;
  RangeLocks::Lock claim(engine_.claims, key, 0, table.header().extent_bytes, Access::exclusive);
  co_await claim;
  if (!is_needed(key, piece)) co_return Error::none;
  batch.granules[key] = granules_for(key, piece);
  add_if_convenient(batch, piece);
  const VolumeOffset next = cause.offset + cause.length;
  const uint64_t ahead =
      std::min({run_bytes / 2, kMostAheadBytes * std::max<uint64_t>(table.header().stripe_sets, 1),
                table.header().size_bytes - next.bytes});
  table.geometry().for_each_piece(next, ahead,
                                  [&](const Piece& later, uint64_t) { add_if_convenient(batch, later); });

  std::deque<Member::Use> uses;
  std::map<CopyKey, Task<Error>> zeroings;
  for (const auto& [each, granules] : batch.granules) {
    uses.emplace_back(engine_.home_of(each));
    zeroings.emplace(each, zero(each, granules, cause));
  }
  Error own_error = Error::none;
  for (auto& zeroing : zeroings) {
    const Error error = co_await zeroing.second;
    if (failed(error)) batch.granules.erase(zeroing.first);
    if (zeroing.first == key) own_error = error;
  }
  std::vector<Task<Error>> flushes;
  flushes.reserve(batch.granules.size());
  for (const auto& each : batch.granules) flushes.push_back(engine_.home_of(each.first).flush());
  co_await all(std::move(flushes));

  for (const auto& [each, granules] : batch.granules) {
    if (engine_.usable(each)) engine_.table.set_filled(each, table.copy(each).filled | granules);
  }
  co_return own_error;
}

Task<Error> Filler::zero(CopyKey key, uint64_t granules, Cause cause) {
  const Geometry& geometry = engine_.table.geometry();
  std::vector<Task<Error>> writes;
  if (engine_.planted(PlantedBug::skip_zero_fill)) granules = 0;
  geometry.for_each_run(granules, 0, geometry.extent_bytes(), [&](uint64_t offset, uint64_t length) {
    const DiskRequest request{
        .kind = DiskOp::Kind::zero, .offset = engine_.table.locate(key, offset), .length = length};
    writes.push_back(engine_.home_of(key).perform(request, cause));
  });
  return all(std::move(writes));
}

}  // namespace lull
