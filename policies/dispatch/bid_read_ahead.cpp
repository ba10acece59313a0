#include "policies/dispatch/bid_read_ahead.h"

#include <algorithm>
#include <cmath>

namespace lull {
namespace {

// What a hard disk transfers in the time of its shortest seek, and of an average one.
constexpr uint64_t kShortSeekBytes = 720 * kKiB;
constexpr double kSeekBytes = 1.4 * kMiB;

// A client that has asked for this share of the ideal amount is reading ahead by itself.
constexpr uint64_t kOwnReadAheadShare = 8;
constexpr uint64_t kSteepestRamp = 16;

constexpr uint64_t kCreditForHit = 3;
constexpr uint64_t kMostCreditBytes = 128 * kMiB;

}  // namespace

void ReadAheadPlanner::add(const QueuedIo& read) {
  waiting_.emplace(read.offset, &read);
  earn(read.length);
}

void ReadAheadPlanner::hit(const QueuedIo& read) { earn(kCreditForHit * read.length); }

void ReadAheadPlanner::remove(const QueuedIo& read) {
  auto entry = waiting_.lower_bound(read.offset);
  while (entry->second != &read) ++entry;
  waiting_.erase(entry);
}

uint64_t ReadAheadPlanner::bytes_to_waiting_reads(DiskOffset from, uint64_t most_bytes) const {
  DiskOffset to = from;
  for (auto entry = waiting_.lower_bound(from); entry != waiting_.end(); ++entry) {
    const QueuedIo& read = *entry->second;
    if (read.offset > to + kShortSeekBytes || read.end() > from + most_bytes) break;
    to = std::max(to, read.end());
  }
  return to - from;
}

// A run is expected to go on for as long as it has. Reading W at a time then costs length / W seeks, and
// wastes W / 2 at the end. The sum is least at W = sqrt(2 * seek * length).
uint64_t ReadAheadPlanner::guess(const Stream& stream, uint64_t asked_bytes, uint64_t most_bytes) {
  if (!stream.is_run()) return 0;
  const auto least_cost =
      static_cast<uint64_t>(std::sqrt(2 * kSeekBytes * static_cast<double>(stream.bytes)));
  const uint64_t ideal = std::min(least_cost, kSteepestRamp * stream.bytes);
  const uint64_t wanted = ideal - std::min(ideal, kOwnReadAheadShare * asked_bytes);
  const uint64_t bytes = round_down(std::min({wanted, most_bytes, credit_bytes_}), kPageBytes);
  credit_bytes_ -= bytes;
  return bytes;
}

void ReadAheadPlanner::earn(uint64_t bytes) {
  credit_bytes_ = std::min(credit_bytes_ + bytes, kMostCreditBytes);
}

}  // namespace lull
