#include "policies/dispatch/bid_read_ahead.h"

#include <algorithm>
#include <cmath>

namespace lull {
namespace {

// What a hard disk transfers in the time of its shortest seek, and of an average one.
constexpr uint64_t kShortSeekBytes = 720 * kKiB;
constexpr double kSeekBytes = 1.4 * kMiB;

constexpr uint64_t kSteepestRamp = 16;
// A guess is short, so that the stream uses one while the disk reads the next, and nobody waits long for it.
constexpr uint64_t kStepBytes = 4 * kMiB;
constexpr Duration kSlowGap = std::chrono::milliseconds(25);  // a stream with longer ones is in no hurry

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

uint64_t ReadAheadPlanner::gap_before(const QueuedIo& read, DiskOffset head) {
  return read.offset > head && read.offset - head <= kShortSeekBytes ? read.offset - head : 0;
}

// There is no seek to save. It is enough to keep the disk busy while the client takes its answers.
uint64_t ReadAheadPlanner::lead_alone(const Stream& stream) {
  return stream.is_bulk() && stream.gaps.weighted_mean() < kSlowGap ? std::min(stream.bytes, 2 * kStepBytes)
                                                                    : 0;
}

// A run is expected to go on for as long as it has. Reading W in each turn then costs length / W seeks, and
// wastes up to W at the end. The sum is least at W = sqrt(seek * length).
uint64_t ReadAheadPlanner::lead_among_others(const Stream& stream, uint64_t asked_bytes) {
  const auto least_cost = static_cast<uint64_t>(std::sqrt(kSeekBytes * static_cast<double>(stream.bytes)));
  const uint64_t ideal = std::min(least_cost, kSteepestRamp * stream.bytes);
  return ideal - std::min(ideal, asked_bytes);
}

uint64_t ReadAheadPlanner::step(uint64_t ahead_bytes, uint64_t lead_bytes) const {
  const uint64_t bytes = std::min(kStepBytes, lead_bytes / 2);
  return ahead_bytes + bytes > lead_bytes ? 0 : round_down(std::min(bytes, credit_bytes_), kPageBytes);
}

void ReadAheadPlanner::earn(uint64_t bytes) {
  credit_bytes_ = std::min(credit_bytes_ + bytes, kMostCreditBytes);
}

}  // namespace lull
