#include "storage/store/filler.h"

#include <algorithm>

#include "storage/api/planted_bug.h"
#include "storage/table/content.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

// The least that is filled at a time, on a disk that can zero a range without a transfer and on any other.
constexpr uint64_t kFastUnitBytes = kMiB;
constexpr uint64_t kSlowUnitBytes = 64 * kKiB;
constexpr uint64_t kMostAheadBytes = 64 * kMiB;  // for each set

// What a hard disk writes in the time of a flush and a commit. A run with less in a group is zeroed ahead.
constexpr uint64_t kCommitBytes = 6 * kMiB;  // for each set
constexpr Duration kGroupPause = 3ms;        // in which a client that has had answers sends more
constexpr Duration kLongestGroup = 500ms;

}  // namespace

uint64_t Filler::unit_of(CopyKey key) const {
  return home_of(key).traits().zeroes_fast ? std::min(kFastUnitBytes, table_.extent_bytes())
                                           : std::min(kSlowUnitBytes, table_.extent_bytes() / 16);
}

uint64_t Filler::granules_for(CopyKey key, const Piece& piece) const {
  const uint64_t from = round_down(piece.offset, unit_of(key));
  return table_.geometry().granules_touched(from, round_up(piece.end(), unit_of(key)) - from) &
         ~table_.copy(key).filled;
}

// Whether the batch can take the copy in without waiting, and without getting in a policy's way.
bool Filler::is_convenient(const Batch& batch, CopyKey key) const {
  if (batch.copies.contains(key)) return true;
  const Steering& steering = home_of(key).steering();
  return home_of(key).awake() && !steering.about_to_sleep() && !steering.reserved() &&
         steering.mode() != Mode::log && redundancy_.usable(key) && !locks_.is_claimed(key);
}

void Filler::add(Batch& batch, CopyKey key, const Piece& piece) {
  if (!batch.copies.contains(key)) {
    batch.claims.emplace_back(locks_, batch.owner, key, table_.geometry().whole(piece.extent), Access::claim);
    batch.uses.emplace_back(home_of(key));
  }
  batch.copies[key].granules |= granules_for(key, piece);
}

void Filler::add_if_convenient(Batch& batch, const Piece& piece) {
  // A claim on an extent without homes means that it has just lost them, and that is not durable yet.
  if (!table_.placed(piece.extent) && locks_.is_claimed(table_.key(piece.extent, 0))) return;
  if (!placer_.try_place(piece.extent)) return;
  for (const CopyKey key : table_.keys(piece.extent)) {
    if (!is_filled(table_, key, piece) && is_convenient(batch, key)) add(batch, key, piece);
  }
}

void Filler::add_ahead(Batch& batch, VolumeOffset next, uint64_t run_bytes) {
  const uint64_t ahead =
      std::min({run_bytes / 2, kMostAheadBytes * std::max<uint64_t>(table_.header().stripe_sets, 1),
                table_.header().size_bytes - next.bytes});
  table_.geometry().for_each_piece(next, ahead,
                                   [&](const Piece& later, uint64_t) { add_if_convenient(batch, later); });
}

// Zeroes what has not been written, flushes, and tells the table. The caller commits.
Task<> Filler::finish(Batch& batch, Cause cause) {
  std::map<CopyKey, Task<Error>> zeroings;
  for (const auto& [key, copy] : batch.copies) {
    std::vector<Patch> zeros;
    for (const Range range : table_.geometry().ranges_of(copy.granules).without(copy.written)) {
      if (!planted(PlantedBug::skip_zero_fill)) zeros.push_back({.range = range});
    }
    zeroings.emplace(key, data_.write(key, std::move(zeros), {.cause = cause}));
  }
  std::map<CopyKey, Receipt> receipts;
  for (auto& zeroing : zeroings) {
    const Error error = co_await zeroing.second;
    if (!failed(error)) receipts.emplace(zeroing.first, home_of(zeroing.first).receipt());
    batch.copies[zeroing.first].error = error;
  }
  std::vector<Task<Error>> flushes;
  flushes.reserve(receipts.size());
  for (const auto& each : receipts) flushes.push_back(home_of(each.first).flush());
  co_await all(std::move(flushes));

  for (const auto& [key, receipt] : receipts) {
    if (!redundancy_.usable(key)) continue;
    const Batch::OfCopy& copy = batch.copies[key];
    table_.mark_filled(key, copy.granules, receipt);
    // Its sums are not written yet, and another copy may lack the data.
    if (table_.header().checksums || !copy.written.empty()) intents_.mark_alone(table_.extent_of(key));
  }
}

Task<Error> Filler::fill(Locks::Owner& owner, CopyKey key, Piece piece, Cause cause, uint64_t run_bytes) {
  Batch batch{.owner = owner};
  batch.claims.emplace_back(locks_, owner, key, table_.geometry().whole(piece.extent), Access::claim);
  Locks::Lock& claim = batch.claims.front();
  co_await claim;
  if (is_filled(table_, key, piece)) co_return Error::none;
  batch.copies[key].granules = granules_for(key, piece);
  add_if_convenient(batch, piece);
  add_ahead(batch, cause.offset + cause.length, run_bytes);
  co_await finish(batch, cause);
  co_return batch.copies[key].error;
}

// The data goes home before any commit. So whatever of it a crash would leave in view, in granules that the
// durable table calls filled, has to be in an extent that is durably dirty.
bool Filler::may_join(CopyKey key, const Piece& piece) const {
  const Geometry& geometry = table_.geometry();
  const bool is_in_view =
      (table_.copy(key).filled & geometry.granules_touched(piece.offset, piece.length)) != 0;
  return geometry.blocks_around(piece.range()) == piece.range() && !is_filled(table_, key, piece) &&
         committer_.is_durable(table_.version_needed(piece.extent)) &&
         !(is_in_view && intents_.is_unmarked(piece.extent)) && redundancy_.usable(key) && !runtime_.failed();
}

Task<bool> Filler::fill_with(CopyKey key, Piece piece, Buffer data, Cause cause, uint64_t run_bytes) {
  if (home_of(key).traits().zeroes_fast || cause.length < unit_of(key)) co_return false;
  while (group_ && runtime_.now() >= group_->open_until) co_await group_changed_.wait();
  const bool is_first = group_ == nullptr;
  const std::shared_ptr<Group> group = is_first ? std::make_shared<Group>() : group_;
  if (!may_join(key, piece) || !is_convenient(group->batch, key)) co_return false;
  if (is_first) (group_ = group)->open_until = runtime_.now() + kLongestGroup;

  add(group->batch, key, piece);
  group->in_volume.add({cause.offset.bytes, cause.offset.bytes + cause.length});
  group->run_bytes[cause.offset.bytes + cause.length] = run_bytes;
  if (table_.dirty(piece.extent)) intents_.mark_alone(piece.extent);  // so that it stays so
  const IoStyle style{.cause = cause};
  ++group->in_flight;
  const Error error = co_await data_.write(key, table_.home(key), piece.offset, std::move(data), style);
  if (!failed(error)) group->batch.copies[key].written.add(piece.range());
  group->last_active = runtime_.now();
  if (--group->in_flight == 0) group_changed_.notify();

  if (is_first) co_await close(*group, cause);
  while (group_ == group) co_await group_changed_.wait();
  co_return !failed(error) && !failed(group->batch.copies[key].error) && redundancy_.usable(key);
}

// Writes that come meanwhile wait for the commit too, so that a client's queue stays one group.
Task<> Filler::close(Group& group, Cause cause) {
  while (group.in_flight > 0 || runtime_.now() < group.last_active + kGroupPause) {
    const Time until = group.in_flight > 0 ? kNever : group.last_active + kGroupPause;
    co_await group_changed_.wait_until(until);
  }
  group.open_until = runtime_.now();
  for (const Range run : group.in_volume) {
    if (run.length() < kCommitBytes * std::max<uint64_t>(table_.header().stripe_sets, 1))
      add_ahead(group.batch, {run.to}, group.run_bytes.at(run.to));
  }
  co_await finish(group.batch, cause);
  group.batch.claims.clear();
  group.batch.uses.clear();
  if (table_.has_changes()) co_await committer_.commit();
  group_.reset();
  group_changed_.notify();
}

}  // namespace lull
