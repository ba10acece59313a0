// Checks rows against their checksums and their parity, and mends them.
#include <algorithm>
#include <cstring>

#include "storage/background/row_mender.h"

namespace lull {
namespace {

// The pages where a parity does not follow from the data, and what it should be.
Share recomputed(const Share& parity, const RowReading& reading, Range range) {
  Share right{parity.column, parity.lane, parity.data.like(range.length())};
  if (right.data.is_hollow()) return right;
  right.data.clear();
  for (const Share& share : reading.shares) {
    if (share.lane == 0) add_to_parity(parity.lane, share.column, share.data, right.data);
  }
  for (uint64_t at = 0; at < range.length(); at += kPageBytes) {
    if (std::memcmp(right.data.data() + at, parity.data.data() + at, kPageBytes) != 0)
      right.unknown.add({range.from + at, range.from + at + kPageBytes});
  }
  right.unknown.remove(pages_around(reading.unsolved));
  return right;
}

bool matches_its_sums(const RowReading& reading) {
  return reading.flawed.empty() && reading.unsolved.empty() &&
         std::ranges::all_of(reading.shares, [](const Share& share) { return share.unverified.empty(); });
}

bool matches_its_parity(const RowReading& reading, Range range) {
  return std::ranges::all_of(reading.shares, [&](const Share& share) {
    return share.lane == 0 || recomputed(share, reading, range).unknown.empty();
  });
}

}  // namespace

// Data that matches its checksums is what clients read, so where the parity disagrees it is the parity that
// is made anew.
Task<> RowMender::mend(RowCheck& check, Range range, IoStyle style) {
  RowWriter::Turn turn(writer_);
  const Error error = co_await turn.begin(Urgency::background);
  const uint64_t failures = members_.failures();
  RowReading reading;
  if (!failed(error)) reading = co_await reader_.read_row(check.row, range, style);
  check.was_cut_short |= failed(error) || members_.failures() != failures || !runtime_.running();
  if (check.was_cut_short) co_return;
  writer_.note_lost(check.row, reading);
  check.has_damage_left |= !reading.unsolved.empty();

  const uint64_t start = check.row * table_.extent_bytes();
  for (const Share& share : reading.shares) {
    const Share right = share.lane > 0 ? recomputed(share, reading, range) : Share{.data = share.data};
    for (const Share& other : reading.shares) {
      if (const std::optional<ExtentId> extent = table_.extent_in({other.column, check.row}))
        damage_.note_differing(*extent, right.unknown);
    }
    check.has_damage_left |= !right.unknown.empty();

    for (const DiskId disk : Homes(table_.columns()[share.column].disks)) {
      Ranges wrong = reading.flawed[disk];
      wrong.add(right.unknown);
      Ranges pages = wrong;
      pages.add(share.unverified);
      pages = pages_around(pages).without(pages_around(reading.unsolved));
      std::vector<Patch> patches;
      for (const Range part : pages)
        patches.push_back(
            {{start + part.from, start + part.to}, right.data.slice(part.from - range.from, part.length())});
      if (patches.empty() || !members_[disk].in_service()) continue;

      const Error written = co_await writer_.write_to(members_[disk], patches, style);
      check.has_damage_left |= failed(written) && members_[disk].in_service();
      const std::optional<ExtentId> extent = reader_.extent_about({share.column, check.row});
      if (failed(written) || wrong.within(pages).empty() || !extent) continue;
      check.has_mended = true;
      damage_.note_mended(disk, *extent, wrong.within(pages));
    }
  }
}

// Looking needs no turn, so it holds up no replay. What seems wrong is read again with one.
Task<> RowMender::check(RowCheck& check, Cause cause) {
  const InFlight::Ticket ticket(runtime_.operations());
  const IoStyle style{.cause = cause, .background = true, .uncached = true};
  const auto look = [&](Range range) {
    return check.column ? reader_.read_alone({*check.column, check.row}, range, style)
                        : reader_.read_row(check.row, range, style);
  };
  const std::vector<Range> steps = steps_of(check.ranges, RowReader::kStepBytes);
  const uint64_t failures = members_.failures();
  Task<RowReading> next;
  for (size_t i = 0; i < steps.size(); ++i) {
    Task<RowReading> current = i == 0 ? look(steps[0]) : std::exchange(next, {});
    const bool is_last = i + 1 == steps.size() || check.was_cut_short;
    if (!is_last) next = look(steps[i + 1]);
    const RowReading reading = co_await current;
    check.bytes += steps[i].length();
    check.was_cut_short |= members_.failures() != failures || !runtime_.running();
    const bool is_sound =
        matches_its_sums(reading) && (check.column || matches_its_parity(reading, steps[i]));
    if (!is_sound && !check.was_cut_short) co_await mend(check, steps[i], style);
    if (is_last) break;
  }
}

}  // namespace lull
