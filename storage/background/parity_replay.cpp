#include "storage/background/parity_replay.h"

#include <algorithm>

#include "storage/table/content.h"

namespace lull {
namespace {

constexpr int kMostTries = 8;  // each but the last has met a disk that failed, or a fault that came and went

}  // namespace

bool ParityReplay::has_records(ExtentId extent) const {
  return std::ranges::any_of(table_.keys(extent), [&](CopyKey key) { return parts_.index.has_any(key); });
}

// With no sequence wanted, no write to the extent is on its way.
uint64_t ParityReplay::sequence_for(ExtentId extent, std::optional<uint64_t> wanted) const {
  if (!wanted) return table_.header().last_sequence;
  Ranges recorded;
  for (const CopyKey key : table_.keys(extent)) recorded.add(recorded_ranges(parts_.index, key));
  const bool has_long_runs = recorded.bytes() >= recorded.size() * table_.geometry().granule_bytes();
  return has_long_runs ? parts_.logs.indexed_sequence() : *wanted;
}

Task<Error> ParityReplay::run_passes(std::vector<ExtentId> extents, std::optional<uint64_t> sequence,
                                     IoStyle style) {
  std::ranges::sort(extents, {}, [&](ExtentId extent) { return table_.cell_of(extent); });
  extents.erase(std::unique(extents.begin(), extents.end()), extents.end());
  int tries = 0;
  for (size_t done = 0; done < extents.size();) {
    if (done > 0 && sequence && parts_.runtime.stopping()) break;
    RowWriter::Turn turn(parts_.writer);
    Error error = co_await turn.begin(urgency_of(style));
    if (failed(error)) co_return error;

    ParityPass pass(parts_, style);
    size_t next = done;
    while (next < extents.size() && pass.add(extents[next], sequence_for(extents[next], sequence))) ++next;
    error = co_await pass.run();
    if (error == Error::timed_out && ++tries < kMostTries) continue;
    if (failed(error)) co_return error;
    done = next;
    tries = 0;
  }
  co_return Error::none;
}

Task<Error> ParityReplay::replay(std::vector<CopyKey> copies, uint64_t sequence) {
  std::vector<ExtentId> extents;
  extents.reserve(copies.size());
  for (const CopyKey key : copies) extents.push_back(table_.extent_of(key));
  return run_passes(std::move(extents), sequence, {.cause = {.what = "replay"}, .background = true});
}

bool ParityReplay::changes_column(const CopyOrder& order) const {
  return order.move && table_.disk(order.move->to).position != table_.disk(order.move->from).position;
}

// The data leaves one row and enters another in one update.
Task<Error> ParityReplay::copy_to_row(ExtentId extent, Home to, IoStyle style) {
  const Cell from = table_.cell_of(extent);
  const Ranges filled = table_.geometry().ranges_of(table_.filled(extent));
  CellChange leaving{.column = from.column, .changed = filled};
  CellChange entering{
      .column = table_.disk(to.disk).position, .changed = filled, .filled = table_.filled(extent)};
  const uint64_t failures = parts_.members.failures();
  std::map<uint32_t, Ranges> unsolved;
  for (const Range step : steps_of(filled, RowReader::kStepBytes)) {
    const Buffer data = parts_.runtime.new_buffer(step.length());
    entering.patches.push_back({step, data});
    const Ranges lost = co_await parts_.reader.read(from, step.from, data, style, true);
    if (!lost.empty()) unsolved[from.row].add(lost);
  }
  Error error = Error::none;
  if (!unsolved.empty()) error = co_await parts_.writer.give_up(unsolved, style);
  if (!unsolved.empty() || parts_.members.failures() != failures)
    co_return failed(error) ? error : Error::timed_out;

  std::vector<RowChange> changes{{.row = from.row, .cells = {std::move(leaving)}}};
  if (to.slot != from.row) changes.push_back({.row = to.slot});
  changes.back().cells.push_back(std::move(entering));
  std::ranges::sort(changes, {}, &RowChange::row);
  RowUpdate update(parts_, changes, style);
  error = co_await update.save_old_content();
  if (!failed(error)) error = co_await update.write(false);
  if (failed(error)) co_return error;
  if (table_.disk(to.disk).leaving) co_return Error::invalid;
  table_.move_to_row(extent, to);
  co_return co_await update.end();
}

Task<Error> ParityReplay::move(ExtentId extent, DiskId to, IoStyle style) {
  RowWriter::Turn turn(parts_.writer);
  Error error = co_await turn.begin(urgency_of(style));
  if (failed(error)) co_return error;
  if (!parts_.members[to].in_service() || table_.disk(to).leaving || table_.slots(to).free() == 0)
    co_return Error::invalid;
  const Home home = parts_.placer.reserve_slot(to, extent);
  error = co_await copy_to_row(extent, home, style);
  if (table_.copy(table_.key(extent, 0)).disk != to) table_.cancel_reservation(home);
  co_return error;
}

void ParityReplay::renew(CopyOrder& order) {
  order.changed |= table_.unsynced(order.extent);
  for (const CopyKey key : table_.keys(order.extent)) {
    const DiskId from = table_.copy(key).disk;
    const DiskId to = table_.replacement_of(from).value_or(from);
    const DiskId home = parts_.members[to].in_service() ? to : from;
    if (!parts_.members[home].in_service() || (home == from && !table_.copy(key).stale)) continue;
    table_.renew_lane(key, home);
    order.changed = true;
  }
}

Task<> ParityReplay::carry_out(std::span<CopyOrder> orders, Cause cause) {
  const IoStyle style{.cause = cause, .background = !cause.from_client, .uncached = true};
  std::vector<ExtentId> extents;
  for (const CopyOrder& order : orders) {
    if (table_.placed(order.extent)) extents.push_back(order.extent);
  }
  Error error = co_await run_passes(extents, std::nullopt, style);

  for (CopyOrder& order : orders) {
    order.error = parts_.runtime.failed() ? Error::io : error;
    if (failed(order.error) || !table_.placed(order.extent)) continue;
    ensure(!has_records(order.extent), "copies are the same only once their records have gone home");
    if (changes_column(order) && table_.copy(table_.key(order.extent, 0)).disk == order.move->from) {
      order.error = co_await move(order.extent, order.move->to, style);
      order.changed = !failed(order.error);
      order.bytes = table_.geometry().ranges_of(table_.filled(order.extent)).bytes();
    }
    if (!parts_.runtime.failed()) renew(order);
  }
  if (std::ranges::none_of(orders, &CopyOrder::changed)) co_return;

  error = co_await parts_.committer.commit(urgency_of(style));
  for (CopyOrder& order : orders) {
    if (failed(error) && order.changed) order.error = error;
    if (failed(error) || !order.changed || !table_.unsynced(order.extent)) continue;
    table_.set_unsynced(order.extent, false);
    parts_.intents.mark_alone(order.extent);  // so that a sweep finds it
  }
}

}  // namespace lull
