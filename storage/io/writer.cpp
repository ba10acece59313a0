// What is written, and what happens when a copy cannot be. writer_targets.cpp has the I/O itself.
#include "storage/io/writer.h"

#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr uint64_t kMostCopiesInFlight = 16384;
constexpr uint64_t kMostDeferredBytes = 64 * kMiB;

RecordKind kind_of(const Request& request) {
  if (request.kind == Request::Kind::write) return RecordKind::data;
  return request.keep_allocated ? RecordKind::zeros : RecordKind::hole;
}

}  // namespace

Writer::Writer(Engine& engine)
    : engine_(engine),
      copies_in_flight_(engine.loop, kMostCopiesInFlight),
      in_flight_(engine.loop),
      deferred_(engine.loop) {}

bool Writer::is_untouched(ExtentId extent) const {
  return !engine_.table.placed(extent) && engine_.placer.is_idle(extent) && !engine_.committer.is_behind();
}

bool Writer::reads_as_hole(CopyKey key, const Piece& piece) const {
  const Table& table = engine_.table;
  if (!table.placed(piece.extent)) return true;
  return (table.copy(key).filled & table.geometry().granules_touched(piece.offset, piece.length)) == 0 &&
         !table.copy(key).stale && !engine_.logs.index().overlaps(key, piece.offset, piece.length);
}

Task<Error> Writer::write(const Request& request) {
  const Geometry& geometry = engine_.table.geometry();
  Change change{.kind = kind_of(request),
                .cause = {.what = request.kind == Request::Kind::write ? "write" : "zero",
                          .from_client = true,
                          .client = request.client,
                          .offset = request.offset,
                          .length = request.length}};
  if (change.kind == RecordKind::data) {
    change.run_bytes = runs_.follow(request.offset, request.length).bytes;
    change.tiered = engine_.router.is_tiered(change.cause);
  }

  const uint64_t share = ((request.length / geometry.chunk_bytes()) + 1) * engine_.table.copies();
  if (!copies_in_flight_.try_acquire(share)) co_await copies_in_flight_.acquire(share);
  absl::InlinedVector<Task<Error>, 2> pieces;
  geometry.for_each_piece(request.offset, request.length, [&](const Piece& piece, uint64_t before) {
    if (change.kind == RecordKind::hole && is_untouched(piece.extent)) return;
    change.piece = piece;
    if (change.kind == RecordKind::data) change.data = request.data.slice(before, piece.length);
    const bool simple = engine_.table.copies() == 1 && change.kind == RecordKind::data;
    pieces.push_back(simple ? write_copy(change, engine_.table.key(piece.extent, 0)) : write_piece(change));
  });

  Error first = Error::none;
  for (Task<Error>& piece : pieces) {
    const Error error = co_await piece;
    if (!failed(first)) first = error;
  }
  copies_in_flight_.release(share);
  co_return first;
}

Task<Error> Writer::write_piece(Change change) {
  const Table& table = engine_.table;
  const ExtentId extent = change.piece.extent;
  const InFlight::Ticket ticket(in_flight_);
  absl::InlinedVector<Task<Error>, 4> writes;
  for (size_t i = 0; i < table.copies(); ++i) writes.push_back(write_copy(change, table.key(extent, i)));

  const auto home = [&](size_t i) -> const Member& { return engine_.home_of(table.key(extent, i)); };
  const auto defers = [&](size_t i) { return table.placed(extent) && home(i).defers_writes; };
  Error first = Error::none;
  absl::InlinedVector<size_t, 4> late;
  bool believed = false;  // a copy has it that would be believed after a crash
  for (size_t i = 0; i < writes.size(); ++i) {
    if (defers(i)) {
      late.push_back(i);
      continue;
    }
    const Error error = co_await writes[i];
    if (!failed(first)) first = error;
    believed |=
        !failed(error) && table.placed(extent) && engine_.usable(table.key(extent, i)) && !home(i).lagging;
  }
  for (const size_t i : late) {
    const uint64_t bytes = change.data.size() + kPageBytes;
    if (believed && change.kind == RecordKind::data && !writes[i].done() && defers(i) &&
        deferred_bytes_ + bytes <= kMostDeferredBytes) {
      defer(std::move(writes[i]), bytes).detach();
    } else {
      const Error error = co_await writes[i];
      if (!failed(first)) first = error;
    }
  }

  if (spares_disk(first)) co_await give_up(extent);
  if (!failed(first) && change.kind == RecordKind::hole) co_await engine_.placer.release_if_empty(extent);
  co_return first;
}

Task<> Writer::defer(Task<Error> write, uint64_t bytes) {
  const InFlight::Ticket ticket(deferred_);
  deferred_bytes_ += bytes;
  co_await write;
  deferred_bytes_ -= bytes;
}

// Goes round until the copy has the write or is durably stale. Each round costs a disk.
Task<Error> Writer::write_copy(Change change, CopyKey key) {
  const Piece& piece = change.piece;
  const InFlight::Ticket operation(engine_.operations);
  const InFlight::Ticket ticket(in_flight_);
  RangeLocks::Lock lock(engine_.locks, key, piece.offset, piece.length, Access::exclusive);
  co_await lock;

  Error error = Error::none;
  if (engine_.committer.is_behind()) error = co_await engine_.committer.commit();
  while (!failed(error)) {
    if (engine_.failed()) co_return Error::io;
    if (change.kind == RecordKind::hole && reads_as_hole(key, piece)) co_return Error::none;
    if (!engine_.table.placed(piece.extent)) {
      error = co_await engine_.placer.place(piece.extent);
      continue;
    }
    if (!engine_.usable(key)) co_return co_await skip(key);
    if (!engine_.membership.is_recorded()) {  // a record must not name a home that the table lacks
      error = co_await engine_.membership.wait_until_recorded();
      continue;
    }

    if (key % engine_.table.copies() == 0) engine_.table.count_access(piece.extent);
    if (const auto host = engine_.router.route(key, piece, change.data.size(), change.tiered)) {
      error = co_await write_log(change, key, *host);
    } else {
      error = co_await write_home(change, key);
    }
    if (!failed(error) && engine_.usable(key) && !engine_.failed()) co_return Error::none;
    if (error == Error::unreadable && engine_.membership.give_up_copy(key)) error = Error::io;
    if (!spares_disk(error)) error = co_await engine_.membership.wait_until_recorded();
  }
  if (spares_disk(error)) co_await give_up(piece.extent);
  co_return error;
}

// The copy is stale or its disk is out. Its neighbours are marked with it, to spare commits.
Task<Error> Writer::skip(CopyKey key) {
  Table& table = engine_.table;
  const ExtentId extent = table.extent_of(key);
  if (!table.copy(key).stale && !engine_.planted(PlantedBug::skip_stale_mark)) {
    const auto [first, last] = engine_.intents.region_around(extent);
    for (CopyKey other = table.key(first, 0); other < table.key(last, 0); ++other) {
      if (table.placed(table.extent_of(other)) && table.copy(other).disk == table.copy(key).disk)
        table.set_stale(other);
    }
  }
  return engine_.committer.wait_for(table.version_needed(extent));
}

// A write that failed without failing its disk may have reached some copies and not others.
Task<> Writer::give_up(ExtentId extent) {
  Table& table = engine_.table;
  if (table.copies() == 1 || !table.placed(extent)) co_return;
  table.set_unsynced(extent, true);
  engine_.mender.poke();
  co_await engine_.committer.wait_for(table.version_needed(extent));
}

}  // namespace lull
