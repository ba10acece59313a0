#include "storage/io/writer.h"

#include <algorithm>

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr uint64_t kMostCopiesInFlight = 16384;
constexpr uint64_t kMostDeferredBytes = 64 * kMiB;
constexpr uint64_t kMostSlowZeroBytes = 32 * kMiB;  // as much as a write may have
constexpr int kRecordAttempts = 3;

}  // namespace

Writer::Writer(Runtime& runtime, const Members& members, Table& table, const Redundancy& redundancy,
               Committer& committer, Locks& locks, Damage& damage, Membership& membership, Flusher& flusher,
               const Intents& intents, Placer& placer, CopyWriter& copy_writer, RoomMaker& room_maker,
               Router& router, Trims& trims, ZeroingLimit& zeroing)
    : runtime_(runtime),
      members_(members),
      table_(table),
      redundancy_(redundancy),
      committer_(committer),
      locks_(locks),
      damage_(damage),
      membership_(membership),
      flusher_(flusher),
      intents_(intents),
      placer_(placer),
      copy_writer_(copy_writer),
      room_maker_(room_maker),
      router_(router),
      trims_(trims),
      zeroing_(zeroing),
      copies_in_flight_(runtime.loop(), kMostCopiesInFlight) {}

bool Writer::zeroes_fast() const {
  return std::ranges::all_of(members_, [&](const auto& member) {
    return !member->in_service() || table_.disk(member->id()).role != Role::data ||
           member->traits().zeroes_fast;
  });
}

// A client may have hundreds of gigabytes of zeroing in flight. Writing those out would outlast its time-out,
// so they become holes instead. On a drive that is as good, since the volume has room for all of its extents.
RecordKind Writer::kind_of(const Request& request) const {
  if (request.kind == Request::Kind::write) return RecordKind::data;
  const bool writes_zeros = request.keep_allocated && (request.length <= kMostSlowZeroBytes || zeroes_fast());
  return writes_zeros ? RecordKind::zeros : RecordKind::hole;
}

// Whether the extent durably has no homes, and no earlier request is about to give it some.
bool Writer::is_untouched(ExtentId extent) const {
  return !table_.placed(extent) && locks_.is_idle(extent) && !committer_.is_behind();
}

// Without parity, whole granules are trimmed in the table alone.
bool Writer::must_put_off_trim(const Piece& piece) const {
  const uint64_t granule = table_.geometry().granule_bytes();
  const bool is_whole =
      !redundancy_.has_parity() && piece.offset % granule == 0 && piece.length % granule == 0;
  bool changes = false;
  for (const CopyKey key : table_.keys(piece.extent)) {
    if (copy_writer_.is_hole(key, piece)) continue;
    changes = true;
    if (zeroing_.would_hold_up(piece)) return true;
    const DiskId home = table_.copy(key).disk;
    if (!redundancy_.usable(key) || members_[home].stays_awake() || router_.has_awake_host(home)) continue;
    if (!is_whole || !table_.hosts_of(home).empty()) return true;
  }
  return changes && committer_.would_wake_a_disk();
}

Task<Error> Writer::write(const Request& request, bool was_put_off) {
  const Geometry& geometry = table_.geometry();
  Change change{.kind = kind_of(request),
                .cause = {.what = request.kind == Request::Kind::write ? "write" : "zero",
                          .from_client = true,
                          .client = request.client,
                          .offset = request.offset,
                          .length = request.length},
                .keeps_space = request.keep_allocated};
  if (change.kind == RecordKind::data) {
    change.run_bytes = runs_.follow(request.offset, request.length).bytes;
    change.tiered = router_.is_tiered(change.cause);
  }

  const uint64_t share = ((request.length / geometry.chunk_bytes()) + 1) * redundancy_.copies_per_extent();
  if (!copies_in_flight_.try_acquire(share)) co_await copies_in_flight_.acquire(share);
  change.number = ++last_number_;
  absl::InlinedVector<Task<Error>, 2> pieces;
  geometry.for_each_piece(request.offset, request.length, [&](const Piece& piece, uint64_t before) {
    const Range in_volume{request.offset.bytes + before, request.offset.bytes + before + piece.length};
    if (was_put_off && !trims_.within(in_volume).covers(in_volume)) return;
    if (request.is_trim && trims_.has_room() && must_put_off_trim(piece)) return trims_.add(in_volume);
    if (!trims_.empty()) trims_.remove(in_volume);
    if (change.kind == RecordKind::hole && is_untouched(piece.extent))
      return damage_.note_overwritten(request.offset + before, piece.length);
    change.piece = piece;
    if (change.kind == RecordKind::data) change.data = request.data.slice(before, piece.length);
    pieces.push_back(overwrite(change, request.offset + before));
  });

  Error first = Error::none;
  for (Task<Error>& piece : pieces) {
    const Error error = co_await piece;
    if (!failed(first)) first = error;
  }
  copies_in_flight_.release(share);
  co_return first;
}

// Damage leaves the list piece by piece. By the end of a long request, a read may have found new damage in
// it.
Task<Error> Writer::overwrite(Change change, VolumeOffset offset) {
  const auto write = [&] {
    if (redundancy_.has_parity()) return write_in_step(change);
    const bool simple = !redundancy_.is_redundant() && change.kind == RecordKind::data;
    return simple ? write_copy(change, table_.key(change.piece.extent, 0)) : write_piece(change);
  };
  const Error error = co_await write();
  if (!failed(error)) damage_.note_overwritten(offset, change.piece.length);
  co_return error;
}

// A copy on a disk that is changing speed is not waited for, provided that another vouches for the write.
Task<Error> Writer::write_piece(Change change) {
  const ExtentId extent = change.piece.extent;
  const CopyKeys keys = table_.keys(extent);
  const InFlight::Ticket ticket(flusher_.writes());
  absl::InlinedVector<Task<Error>, 4> writes;
  for (const CopyKey key : keys) writes.push_back(write_copy(change, key));

  const auto defers = [&](size_t i) {
    return table_.placed(extent) && members_[table_.copy(keys[i]).disk].steering().defers_writes();
  };
  Error first = Error::none;
  absl::InlinedVector<size_t, 4> late;
  bool vouched_for = false;
  for (size_t i = 0; i < writes.size(); ++i) {
    if (defers(i)) {
      late.push_back(i);
      continue;
    }
    const Error error = co_await writes[i];
    if (!failed(first)) first = error;
    vouched_for |= !failed(error) && table_.placed(extent) && redundancy_.vouches_for_writes(keys[i]);
  }
  for (const size_t i : late) {
    const uint64_t bytes = change.data.size() + kPageBytes;
    if (vouched_for && change.kind == RecordKind::data && !writes[i].done() && defers(i) &&
        deferred_bytes_ + bytes <= kMostDeferredBytes) {
      defer(std::move(writes[i]), bytes).detach();
    } else {
      const Error error = co_await writes[i];
      if (!failed(first)) first = error;
    }
  }

  if (spares_disk(first)) co_await note_partial_write(extent);
  if (!failed(first) && change.kind == RecordKind::hole && !change.keeps_space)
    co_await placer_.release_if_empty(extent);
  co_return first;
}

// With parity, a record that goes home from one copy shows through all. So the copies are locked together,
// and no write begins on one before the last has ended on the others.
Task<Error> Writer::write_in_step(Change change) {
  const ExtentId extent = change.piece.extent;
  const CopyKeys keys = table_.keys(extent);
  const InFlight::Ticket ticket(flusher_.writes());
  Error error = Error::none;
  {
    Locks::Owner owner;
    std::array<std::optional<Locks::Lock>, kMaxParities + 1> locks;
    for (size_t i = 0; i < keys.size(); ++i)
      locks[i].emplace(locks_, owner, keys[i], change.piece, Access::exclusive);
    for (size_t i = 0; i < keys.size(); ++i) co_await *locks[i];
    if (committer_.is_behind()) error = co_await committer_.commit();

    const auto is_hole = [&](CopyKey key) { return copy_writer_.is_hole(key, change.piece); };
    const bool is_done =
        change.kind == RecordKind::hole && !table_.unsynced(extent) && std::ranges::all_of(keys, is_hole);
    if (failed(error) || is_done) co_return runtime_.failed() ? Error::io : error;
    ZeroingLimit::Share share(zeroing_, change.kind == RecordKind::data ? 0 : change.piece.length);
    error = co_await share.wait();
    if (failed(error)) co_return error;
    // A log that spoils every record is as good as lost, and then the other copies have to do.
    for (int attempt = 1; !failed(error); ++attempt) {
      const uint64_t damaged = damage_.damaged_records();
      const uint64_t failures = members_.failures();
      std::vector<Task<Error>> writes;
      for (const CopyKey key : keys) writes.push_back(write_copy(change, key, true));
      error = co_await all(std::move(writes));
      if (damage_.damaged_records() == damaged) break;
      if (attempt >= kRecordAttempts && members_.failures() == failures) break;
    }
    if (spares_disk(error)) co_await note_partial_write(extent);
  }
  co_return error;
}

Task<> Writer::defer(Task<Error> write, uint64_t bytes) {
  const InFlight::Ticket ticket(flusher_.deferred_writes());
  deferred_bytes_ += bytes;
  co_await write;
  deferred_bytes_ -= bytes;
}

// Goes round until the copy has the write or is durably stale. It goes round again only after a disk or a
// copy has been given up, so it ends.
Task<Error> Writer::write_copy(Change change, CopyKey key, bool is_locked) {
  const Piece& piece = change.piece;
  const InFlight::Ticket operation(runtime_.operations());
  const InFlight::Ticket ticket(flusher_.writes());
  Locks::Owner owner;
  std::optional<Locks::Lock> lock;
  if (!is_locked) {
    lock.emplace(locks_, owner, key, piece, Access::exclusive);
    co_await *lock;
  }

  Error error = Error::none;
  if (committer_.is_behind()) error = co_await committer_.commit();
  while (!failed(error)) {
    if (runtime_.failed()) co_return Error::io;
    if (change.kind == RecordKind::hole && !is_locked && copy_writer_.is_hole(key, piece))
      co_return Error::none;
    if (!table_.placed(piece.extent)) {
      error = co_await room_maker_.place(piece.extent);
      continue;
    }
    if (!redundancy_.usable(key)) co_return co_await go_on_without(key);
    if (!membership_.is_recorded()) {  // a record must not name a home that the table lacks
      error = co_await membership_.wait_until_recorded();
      continue;
    }

    if (table_.index_of(key) == 0) table_.count_access(piece.extent);
    if (const auto host = router_.route(key, piece, change.data.size(), change.tiered)) {
      error = co_await copy_writer_.write_log(change, key, *host);
    } else {
      error = co_await copy_writer_.write_home(change, key, owner);
    }
    if (!failed(error) && redundancy_.usable(key) && !runtime_.failed()) co_return Error::none;
    if (error == Error::unreadable && membership_.give_up_copy(key)) error = Error::io;
    if (!spares_disk(error)) error = co_await membership_.wait_until_recorded();
  }
  if (spares_disk(error)) co_await note_partial_write(piece.extent);
  co_return error;
}

// The copy is stale or its disk is out. Its whole region on that disk is marked stale, to save commits.
Task<Error> Writer::go_on_without(CopyKey key) {
  const ExtentId extent = table_.extent_of(key);
  if (!table_.copy(key).stale && !planted(PlantedBug::skip_stale_mark)) {
    const auto [first, last] = intents_.region_around(extent);
    for (CopyKey other = table_.key(first, 0); other < table_.key(last, 0); ++other) {
      if (table_.placed(table_.extent_of(other)) && table_.copy(other).disk == table_.copy(key).disk)
        table_.mark_stale(other);
    }
  }
  return committer_.wait_for(table_.version_needed(extent));
}

// A write that failed without failing its disk may have reached some copies and not others, so they have to
// be made the same.
Task<> Writer::note_partial_write(ExtentId extent) {
  if (!redundancy_.is_redundant() || !table_.placed(extent)) co_return;
  table_.set_unsynced(extent, true);
  runtime_.signals().copies_need_work();
  co_await committer_.wait_for(table_.version_needed(extent));
}

}  // namespace lull
