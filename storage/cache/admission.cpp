#include "storage/cache/admission.h"

#include <algorithm>
#include <cmath>
#include <tuple>

namespace lull {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kSmallReadBytes = 256 * kKiB;  // these three are of a whole run
constexpr double kSmallWriteBytes = kMiB;
constexpr uint64_t kShortFileBytes = 16 * kMiB;
constexpr double kTrickleRate = 64 * kKiB;  // a run that grows no faster is a log file or a journal

// A run that is this long may skip a little, as a file does over a file system's records, or come out of
// order.
constexpr uint64_t kEstablishedBytes = kMiB;
constexpr uint64_t kLongestSkipBytes = 8 * kMiB;
constexpr Duration kLongestPause = 10min;

// Misses at over about 25 MB/s are a bulk pass, even if it is made of short files.
constexpr double kMissSeconds = 10;
constexpr double kBulkBytes = 256 * kMiB;

constexpr double kFastestSlowRate = 25e6;  // twice the densest film
constexpr uint64_t kLeastSlowBytes = 2 * kMiB;
constexpr double kLeastSlowSeconds = 10;
// A reader is taken to go on for so many times as long as it has, but no drive should start more often than
// this.
constexpr double kPersistence = 30;
constexpr double kLongestStretchSeconds = 3600;
constexpr double kSpinUpSeconds = 30;

}  // namespace

Admission::Run& Admission::follow(Runs& runs, VolumeOffset offset, uint64_t length, Time now) {
  const uint64_t end = offset.bytes + length;
  for (Run& run : runs) {
    const bool is_near = run.bytes >= kEstablishedBytes && offset.bytes + kEstablishedBytes >= run.end &&
                         offset.bytes <= run.end + kLongestSkipBytes && length >= 16 * kKiB;
    if (run.bytes == 0 || now - run.last > kLongestPause || !(offset.bytes == run.end || is_near)) continue;
    run.end = std::max(run.end, end);
    run.bytes += length;
    run.last = now;
    return run;
  }
  // A long run that is still going on outlasts any number of single requests.
  const auto worth = [&](const Run& run) {
    return std::tuple(run.bytes >= kEstablishedBytes && now - run.last < 1min, run.last, run.bytes > 0);
  };
  return *std::ranges::min_element(runs, {}, worth) = {
             .end = end, .bytes = length, .began = now, .last = now};
}

double Admission::recent_miss_bytes(Time now) const {
  return miss_bytes_ * std::exp(-to_seconds(now - missed_at_) / kMissSeconds);
}

void Admission::note_miss(uint64_t bytes, Time now) {
  miss_bytes_ = recent_miss_bytes(now) + static_cast<double>(bytes);
  missed_at_ = now;
}

bool Admission::is_bulk_pass(Time now) const { return recent_miss_bytes(now) > kBulkBytes; }

std::optional<Keep> Admission::keep_read(const Run& run, Time now) const {
  if (run.bytes <= (is_bulk_pass(now) ? kSmallReadBytes / 8 : kSmallReadBytes)) return Keep::lasting;
  if (run.bytes <= kShortFileBytes && !is_bulk_pass(now)) return Keep::nearby;
  return std::nullopt;
}

bool Admission::wants_surroundings(const Run& run, Time now) const {
  return run.bytes <= kShortFileBytes && !is_bulk_pass(now);
}

bool Admission::keeps_write(VolumeOffset offset, uint64_t length, Time now) {
  const Run& run = follow(writes_, offset, length, now);
  return static_cast<double>(run.bytes) <= kSmallWriteBytes + (kTrickleRate * to_seconds(now - run.began));
}

bool Admission::is_slow_reader(const Run& run, Time now) {
  const double seconds = to_seconds(now - run.began);
  return run.bytes >= kLeastSlowBytes && seconds >= kLeastSlowSeconds && now - run.last < 1min &&
         static_cast<double>(run.bytes) < kFastestSlowRate * seconds;
}

// A sleeping disk is woken just before the reader would have to wait for it. An awake one is left in peace
// until half of the stretch is used, so that it can fall asleep.
std::optional<Range> Admission::next_stretch(Run& run, uint64_t room, bool disk_is_awake, Time now) const {
  const auto readers =
      std::ranges::count_if(reads_, [&](const Run& each) { return is_slow_reader(each, now); });
  const double seconds = to_seconds(now - run.began);
  const double rate = static_cast<double>(run.bytes) / seconds;
  const uint64_t wanted =
      std::min(room / static_cast<uint64_t>(std::max<int64_t>(readers, 1)),
               static_cast<uint64_t>(rate * std::min(kLongestStretchSeconds, kPersistence * seconds)));
  const uint64_t from = std::max(run.fetched_to, run.end);
  const uint64_t enough =
      disk_is_awake ? wanted / 2 : std::min(wanted / 2, static_cast<uint64_t>(rate * kSpinUpSeconds));
  if (from - run.end >= enough) return std::nullopt;
  run.fetched_to = run.end + wanted;
  return Range{from, run.fetched_to};
}

}  // namespace lull
