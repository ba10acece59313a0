#include "storage/store/row_reader.h"

#include <algorithm>

#include "storage/store/bisect.h"
#include "storage/table/content.h"

namespace lull {
namespace {

constexpr uint64_t kRowMemoryBytes = 128 * kMiB;

}  // namespace

RowReader::RowReader(Runtime& runtime, Members& members, const Table& table, HomeData& data, Damage& damage)
    : runtime_(runtime),
      members_(members),
      table_(table),
      data_(data),
      damage_(damage),
      readers_(runtime.loop()),
      memory_(runtime.loop(), kRowMemoryBytes) {}

std::optional<ExtentId> RowReader::extent_about(Cell cell) const {
  if (table_.columns()[cell.column].lane == 0) return table_.extent_in(cell);
  for (uint32_t column = 0; column < table_.columns().size(); ++column) {
    const std::optional<ExtentId> extent = table_.extent_in({column, cell.row});
    if (extent && table_.filled(*extent) != 0) return extent;
  }
  return std::nullopt;
}

Task<> RowReader::read_part(Source& source, Range range, Buffer out) {
  const Bisection job{.member = members_[source.home.disk],
                      .read =
                          [&](Range part) {
                            return data_.read_cell(source.home, part.from,
                                                   out.slice(part.from - range.from, part.length()),
                                                   source.style, source.flaws);
                          },
                      .unreadable = source.unreadable};
  if (source.narrows) co_return co_await bisect(job, range);
  const Error error = co_await job.read(range);
  if (failed(error)) source.unreadable.add(range);
}

// While a disk is being replaced, its column has two, and either may have what the other lacks.
Task<> RowReader::read_share(Share& share, uint32_t row, Range range, IoStyle style, bool narrows,
                             RowReading& reading) {
  const InFlight::Ticket operation(runtime_.operations());  // no lock keeps a disk from leaving meanwhile
  const InFlight::Ticket ticket(readers_);
  const Cell cell{share.column, row};
  const uint64_t start = row * table_.extent_bytes();
  const auto part_of = [&](Range part) { return share.data.slice(part.from - range.from, part.length()); };

  share.unknown = stored_ranges(table_, cell).within(range);
  for (const Range zeros : Ranges(range).without(share.unknown)) part_of(zeros).clear();
  if (const auto old = old_content_.find(cell.column); old != old_content_.end())
    share.unknown.remove(apply_patches(old->second, start + range.from, share.data).moved(start, 0));

  absl::InlinedVector<std::pair<DiskId, Ranges>, 2> disks;
  for (const DiskId disk : table_.columns()[cell.column].disks) {
    if (members_[disk].in_service())
      disks.emplace_back(
          disk, table_.disk(disk).erased.within({start + range.from, start + range.to}).moved(start, 0));
  }
  for (const auto& [disk, erased] : disks) {
    Source source{.home = {disk, row}, .style = style, .narrows = narrows};
    const Ranges wanted = share.unknown.without(erased);
    absl::InlinedVector<Task<>, 2> parts;
    for (const Range part : wanted) parts.push_back(read_part(source, part, part_of(part)));
    for (Task<>& part : parts) co_await part;

    if (const std::optional<ExtentId> extent = narrows ? extent_about(cell) : std::nullopt) {
      damage_.note_wrong_bytes(disk, *extent, source.flaws.bad);
      if (!source.flaws.unverified.empty()) damage_.note_unknown_sums(disk, *extent, source.flaws.unverified);
    }
    source.flaws.bad.add(source.unreadable);
    if (!source.flaws.bad.empty()) reading.flawed[disk] = source.flaws.bad;
    share.unknown.remove(wanted.without(source.flaws.bad));
    share.unverified.add(source.flaws.unverified.without(source.flaws.bad));
  }
}

Task<RowReading> RowReader::read_alone(Cell cell, Range range, IoStyle style) {
  RowReading reading{.shares = {share_of(cell.column, runtime_.new_buffer(range.length()))}};
  co_await read_share(reading.shares.front(), cell.row, range, style, false, reading);
  co_return reading;
}

Task<RowReading> RowReader::read_row(uint32_t row, Range range, IoStyle style) {
  ensure(range.length() <= kStepBytes, "a row is read a step at a time");
  const uint64_t bytes = range.length() * table_.columns().size();
  co_await memory_.acquire(bytes);

  RowReading reading;
  const uint64_t granules = table_.geometry().granules_touched(range.from, range.length());
  for (uint32_t column = 0; column < table_.columns().size(); ++column) {
    if (table_.columns()[column].lane > 0 || (table_.filled_in({column, row}) & granules) != 0)
      reading.shares.push_back(share_of(column, runtime_.new_buffer(range.length())));
  }
  std::vector<Task<>> reads;
  reads.reserve(reading.shares.size());
  for (Share& share : reading.shares) reads.push_back(read_share(share, row, range, style, true, reading));
  for (Task<>& each : reads) co_await each;
  reading.unsolved = solve(reading.shares, range);
  memory_.release(bytes);
  co_return reading;
}

// The cell's own disk is read again too, so that all shares are of one moment.
Task<> RowReader::work_out(Cell cell, Range range, Buffer out, IoStyle style, Ranges& lost, Ranges& flawed) {
  const RowReading reading = co_await read_row(cell.row, range, style);
  for (const auto& each : reading.flawed) flawed.add(each.second);
  const auto share = std::ranges::find(reading.shares, cell.column, &Share::column);
  if (share == reading.shares.end()) co_return out.clear();
  out.copy_from(share->data);
  lost.add(share->unknown.within(reading.unsolved));
}

// Erased ranges are joined when there are many, so most of what they cover may be as good as ever. But
// nothing tells which, so it is never an input for another column.
Task<> RowReader::read_erased(Cell cell, uint64_t offset, Buffer out, IoStyle style, Ranges& lost) {
  const uint64_t start = cell.row * table_.extent_bytes();
  const std::optional<ExtentId> extent = table_.extent_in(cell);
  for (const DiskId disk : table_.columns()[cell.column].disks) {
    if (!extent || !members_[disk].in_service()) continue;
    Source source{.home = {disk, cell.row}, .style = style, .narrows = true};
    const Ranges wanted = table_.disk(disk).erased.within(lost.moved(0, start)).moved(start, 0);
    for (const Range part : wanted)
      co_await read_part(source, part, out.slice(part.from - offset, part.length()));
    const Ranges found =
        wanted.without(source.unreadable).without(source.flaws.bad).without(source.flaws.unverified);
    damage_.note_rolled_back(*extent, found);
    lost.remove(found);
  }
}

Task<Ranges> RowReader::read(Cell cell, uint64_t offset, Buffer out, IoStyle style, bool suspects) {
  const Range asked{offset, offset + out.size()};
  const Range blocks = table_.geometry().blocks_around(asked);
  Share share = share_of(cell.column, blocks == asked ? out : out.like(blocks.length()));
  RowReading direct;
  co_await read_share(share, cell.row, blocks, style, false, direct);

  Ranges lost;
  Ranges flawed = share.unverified;
  for (const auto& each : direct.flawed) flawed.add(each.second);
  std::vector<Task<>> steps;
  for (const Range step : steps_of(share.unknown, kStepBytes))
    steps.push_back(
        work_out(cell, step, share.data.slice(step.from - blocks.from, step.length()), style, lost, flawed));
  for (Task<>& step : steps) co_await step;
  if (runtime_.salvaging() && !lost.empty()) co_await read_erased(cell, blocks.from, share.data, style, lost);

  if (blocks != asked) out.copy_from(share.data.slice(offset - blocks.from, out.size()));
  if (!style.cause.from_client) flawed.remove(lost);  // the caller gives those up
  if (const std::optional<ExtentId> extent = suspects && !flawed.empty() ? extent_about(cell) : std::nullopt)
    damage_.suspect(*extent, flawed);
  co_return lost.within(asked);
}

}  // namespace lull
