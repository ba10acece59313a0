#include "storage/store/filler.h"

#include <algorithm>

#include "storage/api/planted_bug.h"
#include "storage/table/content.h"

namespace lull {
namespace {

// The least that is filled at a time, on a disk that can zero a range without a transfer and on any other.
constexpr uint64_t kFastUnitBytes = kMiB;
constexpr uint64_t kSlowUnitBytes = 64 * kKiB;
constexpr uint64_t kMostAheadBytes = 64 * kMiB;  // for each set

}  // namespace

uint64_t Filler::granules_for(CopyKey key, const Piece& piece) const {
  const uint64_t unit = home_of(key).traits().zeroes_fast
                            ? std::min(kFastUnitBytes, table_.extent_bytes())
                            : std::min(kSlowUnitBytes, table_.extent_bytes() / 16);
  const uint64_t from = round_down(piece.offset, unit);
  return table_.geometry().granules_touched(from, round_up(piece.end(), unit) - from) &
         ~table_.copy(key).filled;
}

void Filler::add_if_convenient(Batch& batch, const Piece& piece) {
  // A claim on an extent without homes means that it has just lost them, and that is not durable yet.
  if (!table_.placed(piece.extent) && locks_.is_claimed(table_.key(piece.extent, 0))) return;
  if (!placer_.try_place(piece.extent)) return;
  for (const CopyKey key : table_.keys(piece.extent)) {
    if (is_filled(table_, key, piece)) continue;
    if (!batch.granules.contains(key)) {
      const Steering& steering = home_of(key).steering();
      const bool in_the_way = !home_of(key).awake() || steering.about_to_sleep() || steering.reserved() ||
                              steering.mode() == Mode::log;
      if (in_the_way || !redundancy_.usable(key) || locks_.is_claimed(key)) continue;
      batch.claims.emplace_back(locks_, batch.owner, key, table_.geometry().whole(piece.extent),
                                Access::claim);
    }
    batch.granules[key] |= granules_for(key, piece);
  }
}

Task<Error> Filler::fill(Locks::Owner& owner, CopyKey key, Piece piece, Cause cause, uint64_t run_bytes) {
  const Geometry& geometry = table_.geometry();
  Batch batch{.owner = owner};
  Locks::Lock claim(locks_, owner, key, geometry.whole(piece.extent), Access::claim);
  co_await claim;
  if (is_filled(table_, key, piece)) co_return Error::none;
  batch.granules[key] = granules_for(key, piece);
  add_if_convenient(batch, piece);
  const VolumeOffset next = cause.offset + cause.length;
  const uint64_t ahead =
      std::min({run_bytes / 2, kMostAheadBytes * std::max<uint64_t>(table_.header().stripe_sets, 1),
                table_.header().size_bytes - next.bytes});
  geometry.for_each_piece(next, ahead,
                          [&](const Piece& later, uint64_t) { add_if_convenient(batch, later); });

  std::deque<Member::Use> uses;
  std::map<CopyKey, Task<Error>> zeroings;
  for (const auto& [each, granules] : batch.granules) {
    uses.emplace_back(home_of(each));
    zeroings.emplace(each, data_.zero(each, planted(PlantedBug::skip_zero_fill) ? 0 : granules,
                                      geometry.whole(table_.extent_of(each)), {.cause = cause}));
  }
  Error own_error = Error::none;
  std::map<CopyKey, Receipt> zeroed;
  for (auto& zeroing : zeroings) {
    const Error error = co_await zeroing.second;
    if (!failed(error)) zeroed.emplace(zeroing.first, home_of(zeroing.first).receipt());
    if (zeroing.first == key) own_error = error;
  }
  std::vector<Task<Error>> flushes;
  flushes.reserve(zeroed.size());
  for (const auto& each : zeroed) flushes.push_back(home_of(each.first).flush());
  co_await all(std::move(flushes));

  for (const auto& [each, receipt] : zeroed) {
    if (!redundancy_.usable(each)) continue;
    table_.mark_filled(each, batch.granules[each], receipt);
    if (table_.header().checksums)
      intents_.mark_alone(table_.extent_of(each));  // its sums are not written yet
  }
  co_return own_error;
}

}  // namespace lull
