// Rebuilding. row_mender_checks.cpp has the rest.
#include "storage/background/row_mender.h"

#include <algorithm>

namespace lull {
namespace {

constexpr IoStyle kRebuild{.cause = {.what = "resync"}, .background = true, .uncached = true};
constexpr size_t kStepsInFlight = 16;
constexpr uint32_t kMostRowsAtOnce = 4096;

}  // namespace

struct RowMender::Rebuild {
  Member& member;
  Error error = Error::none;
  uint64_t bytes = 0;
  bool gained = false;
  std::map<uint32_t, Ranges> unsolved;  // by row
};

size_t RowMender::rows_due(DiskId disk) const {
  return is_rebuilt(disk) ? divide_up(table_.disk(disk).erased.bytes(), table_.extent_bytes()) : 0;
}

std::optional<uint64_t> RowMender::first_erased(uint64_t from) const {
  std::optional<uint64_t> first;
  for (const DiskId disk : table_.data_disks()) {
    const Ranges erased =
        is_rebuilt(disk) ? table_.disk(disk).erased.within({from, kEverything.to}) : Ranges();
    if (!erased.empty()) first = std::min(first.value_or(UINT64_MAX), erased.hull().from);
  }
  return first;
}

// Nothing more can be given up, and so replay may be stuck, while a parity disk has no room to note it.
std::optional<uint64_t> RowMender::first_crowding_a_parity() const {
  for (const DiskId disk : table_.data_disks()) {
    const DiskEntry& entry = table_.disk(disk);
    if (entry.group > 0 && is_rebuilt(disk) && entry.erased.size() >= table_.header().most_ranges)
      return entry.erased.hull().from;
  }
  return std::nullopt;
}

bool RowMender::has_work() const { return first_erased(0) || writer_.has_update_to_undo(); }

Ranges RowMender::pages_to_rebuild(DiskId disk, uint32_t row) const {
  const uint64_t start = row * table_.extent_bytes();
  const Ranges erased =
      table_.disk(disk).erased.within({start, start + table_.extent_bytes()}).moved(start, 0);
  if (erased.empty() || !is_rebuilt(disk)) return {};
  return erased.within(
      pages_around(table_.geometry().ranges_of(table_.filled_in({table_.disk(disk).position, row}))));
}

// Whole rows. Those past the last that is in use hold nothing.
Range RowMender::next_stretch(uint64_t from, uint64_t most_bytes) const {
  const uint64_t extent_bytes = table_.extent_bytes();
  const uint32_t rows = table_.rows_in_use();
  const auto first = static_cast<uint32_t>(from / extent_bytes);
  uint32_t row = first;
  for (uint64_t bytes = 0; row < rows && row < first + kMostRowsAtOnce && bytes < most_bytes; ++row) {
    uint64_t most = 0;
    for (const DiskId disk : table_.data_disks()) most = std::max(most, pages_to_rebuild(disk, row).bytes());
    bytes += most;
  }
  return {first * extent_bytes, row < rows ? row * extent_bytes : kEverything.to};
}

Task<> RowMender::rebuild_step(Rebuild& rebuild, uint32_t row, Range range) {
  const DiskId disk = rebuild.member.id();
  const uint64_t failures = members_.failures();
  const Buffer data = runtime_.new_buffer(range.length());
  const Cell cell{table_.disk(disk).position, row};
  const Ranges lost = co_await reader_.read(cell, range.from, data, kRebuild, true);
  if (members_.failures() != failures) {
    rebuild.error = Error::timed_out;
    co_return;
  }
  if (!lost.empty()) rebuild.unsolved[row].add(pages_around(lost));
  const Patch patch{range, data};
  const Error error = co_await writer_.write_erased({disk, row}, patch, kRebuild);
  if (failed(error)) rebuild.error = error;
  rebuild.bytes += range.length();
}

// The next steps are read while one is written.
Task<Error> RowMender::rebuild_disk(Rebuild& rebuild, Range stretch) {
  const DiskId disk = rebuild.member.id();
  const Member::Use use(rebuild.member);
  const uint64_t end = std::min<uint64_t>(stretch.to / table_.extent_bytes(), table_.rows_in_use());
  std::deque<Task<>> steps;
  for (auto row = static_cast<uint32_t>(stretch.from / table_.extent_bytes()); row < end; ++row) {
    for (const Range range : steps_of(pages_to_rebuild(disk, row), RowReader::kStepBytes)) {
      if (failed(rebuild.error) || !rebuild.member.in_service()) break;
      if (steps.empty()) rebuild.member.wake(kRebuild.cause).detach();
      steps.push_back(rebuild_step(rebuild, row, range));
      if (steps.size() <= kStepsInFlight) continue;
      co_await steps.front();
      steps.pop_front();
    }
  }
  for (Task<>& step : steps) co_await step;
  if (failed(rebuild.error)) co_return rebuild.error;
  Ranges rebuilt(stretch);
  for (const auto& [row, ranges] : rebuild.unsolved)
    rebuilt.remove(ranges.moved(0, row * table_.extent_bytes()));

  const Receipt written = rebuild.member.receipt();
  const Error error = co_await writer_.make_durable(rebuild.member);
  if (failed(error) || !rebuild.member.in_service() || !is_rebuilt(disk)) co_return error;
  const uint64_t before = table_.disk(disk).erased.bytes();
  table_.mark_rebuilt(disk, rebuilt, written);
  rebuild.gained = table_.disk(disk).erased.bytes() < before;
  co_return error;
}

Task<std::optional<RowMender::Progress>> RowMender::rebuild(uint64_t most_bytes) {
  RowWriter::Turn turn(writer_);
  Progress progress{.error = co_await turn.begin(Urgency::background)};
  const std::optional<uint64_t> urgent = has_gained_ ? first_crowding_a_parity() : std::nullopt;
  const std::optional<uint64_t> from = urgent ? urgent : first_erased(cursor_);
  if (failed(progress.error) || !from) {
    cursor_ = 0;
    co_return std::nullopt;
  }
  co_await reader_.wait_for_readers();

  const Range stretch = next_stretch(*from, most_bytes);
  std::deque<Rebuild> rebuilds;
  std::vector<Task<Error>> tasks;
  for (const DiskId disk : std::vector(table_.data_disks().begin(), table_.data_disks().end())) {
    if (is_rebuilt(disk) && table_.disk(disk).erased.overlaps(stretch))
      tasks.push_back(rebuild_disk(rebuilds.emplace_back(Rebuild{members_[disk]}), stretch));
  }
  progress.error = co_await all(std::move(tasks));

  std::map<uint32_t, Ranges> unsolved;
  for (const Rebuild& each : rebuilds) {
    progress.bytes = std::max(progress.bytes, each.bytes);
    progress.gained |= each.gained;
    for (const auto& [row, ranges] : each.unsolved) unsolved[row].add(ranges);
  }
  if (!unsolved.empty() && !failed(progress.error))
    progress.error = co_await writer_.give_up(unsolved, kRebuild);
  has_gained_ = progress.gained;
  const bool is_stuck = !urgent && std::exchange(repeated_, stretch.from) == stretch.from && !progress.gained;
  if (!urgent && (unsolved.empty() || failed(progress.error) || is_stuck)) {
    cursor_ = stretch.to;
    repeated_.reset();
  }
  const Error error = co_await committer_.commit(Urgency::background);
  if (failed(error)) progress = {.error = error};
  co_return progress;
}

}  // namespace lull
