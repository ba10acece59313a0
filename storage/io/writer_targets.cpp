// A write to one copy, at home or in a log. The range's lock is held throughout.
#include "storage/io/writer.h"
#include "storage/volume/engine.h"

namespace lull {

Task<Error> Writer::write_log(const Change& change, CopyKey key, DiskId host) {
  const Table& table = engine_.table;
  const Piece& piece = change.piece;
  const Member::Use use(engine_.member(host));
  const Hosting::Use hosting(engine_.hosting, host, table.copy(key).disk);
  if (!engine_.committer.is_durable(hosting.version_needed())) {
    co_await engine_.member(host).spindle.wake(change.cause);
    const Error error = co_await engine_.committer.wait_for(hosting.version_needed());
    if (failed(error)) co_return error;
  }

  Record record{
      .extent = piece.extent, .copy = static_cast<uint8_t>(key % table.copies()), .kind = change.kind};
  for (size_t i = 0; i < table.copies(); ++i) {
    record.homes.push_back({table.copy(piece.extent, i).disk, table.copy(piece.extent, i).slot});
  }
  Log& log = engine_.logs.log(host);
  const bool has_data = change.kind == RecordKind::data;
  const uint64_t most = has_data ? log.max_record_bytes() : piece.length;
  std::vector<Task<Error>> appends;
  for (uint64_t done = 0; done < piece.length; done += most) {
    record.offset = static_cast<uint32_t>(piece.offset + done);
    record.length = static_cast<uint32_t>(std::min(most, piece.length - done));
    appends.push_back(
        log.append(record, has_data ? change.data.slice(done, record.length) : Buffer(), change.cause));
  }
  co_return co_await all(std::move(appends));
}

Task<Error> Writer::write_home(const Change& change, CopyKey key) {
  const Table& table = engine_.table;
  const Piece& piece = change.piece;
  Member& home = engine_.home_of(key);
  const Member::Use use(home);
  const uint64_t was_filled = table.copy(key).filled;
  if (change.kind != RecordKind::hole) {
    // Before any commit, so that the wake-up is put down to the client.
    if (!home.view.awake()) co_await home.spindle.wake(change.cause);
    if (engine_.filler.is_needed(key, piece)) {
      const Error error = co_await engine_.filler.fill(key, piece, change.cause, change.run_bytes);
      if (failed(error)) co_return error;
    }
  }

  engine_.intents.mark(piece.extent, change.run_bytes);
  if (!engine_.committer.is_durable(table.version_needed(piece.extent)) &&
      !engine_.planted(PlantedBug::answer_before_commit)) {
    const Error error = co_await engine_.committer.wait_for(table.version_needed(piece.extent));
    if (failed(error)) co_return error;
  }
  if (engine_.failed() || !engine_.usable(key)) co_return Error::io;

  if (change.kind == RecordKind::hole) co_return co_await empty_granules(change, key);
  if (change.kind == RecordKind::zeros) co_return co_await zero_home(change, key, was_filled);
  DiskRequest request{.kind = DiskOp::Kind::write,
                      .offset = table.locate(key, piece.offset),
                      .length = piece.length,
                      .data = change.data};
  co_return co_await home.perform(std::move(request), change.cause);
}

Task<Error> Writer::zero_home(const Change& change, CopyKey key, uint64_t granules) {
  const Table& table = engine_.table;
  std::vector<Task<Error>> writes;
  table.geometry().for_each_run(
      granules, change.piece.offset, change.piece.length, [&](uint64_t offset, uint64_t length) {
        const DiskRequest request{
            .kind = DiskOp::Kind::zero, .offset = table.locate(key, offset), .length = length};
        writes.push_back(engine_.home_of(key).perform(request, change.cause));
      });
  return all(std::move(writes));
}

// Whole granules become zeros by a change to the table alone. Their space is given back afterwards, unless
// that would wake the disk or a fill is under way.
Task<Error> Writer::empty_granules(const Change& change, CopyKey key) {
  Table& table = engine_.table;
  const Geometry& geometry = table.geometry();
  const uint64_t emptied =
      geometry.granules_covered(change.piece.offset, change.piece.length) & table.copy(key).filled;
  table.set_filled(key, table.copy(key).filled & ~emptied);
  std::vector<Task<Error>> steps;
  steps.push_back(zero_home(change, key, table.copy(key).filled));
  steps.push_back(engine_.committer.wait_for(table.version_needed(change.piece.extent)));
  const Error error = co_await all(std::move(steps));

  Member& home = engine_.home_of(key);
  if (failed(error) || emptied == 0 || !home.view.awake()) co_return error;
  const RangeLocks::Lock claim(engine_.claims, key, change.piece.offset, change.piece.length,
                               Access::exclusive);
  if (!claim.granted()) co_return Error::none;
  std::vector<Task<Error>> discards;
  geometry.for_each_run(
      emptied & ~table.copy(key).filled, 0, geometry.extent_bytes(), [&](uint64_t offset, uint64_t length) {
        const DiskRequest request{
            .kind = DiskOp::Kind::discard, .offset = table.locate(key, offset), .length = length};
        discards.push_back(home.perform(request, change.cause));
      });
  co_await all(std::move(discards));
  co_return Error::none;
}

}  // namespace lull
