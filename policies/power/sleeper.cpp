#include "policies/power/sleeper.h"

#include <algorithm>
#include <cmath>

namespace lull {
namespace {

using namespace std::chrono_literals;

constexpr double kShortestSleepSeconds = 120;  // that half of the host's log has to last
constexpr double kWriteRateSeconds = 30;       // over which writes are averaged
constexpr Duration kReplayStalled = 5s;        // another policy is keeping the rest of its records in the log
constexpr Duration kReplayFutile = 60s;        // clients rewrite its records as fast as they go home
constexpr uint64_t kTableBytes = kMiB;         // between decisions, updates of the extent table write less

// A disk that is pinned, out of wear budget or being scrubbed stays up, and may as well take its writes.
constexpr Duration kGiveUpAfter = 20s;
constexpr Duration kRetryAfter = 60s;

}  // namespace

DiskOrder Sleeper::decide(const DiskView& disk, const DiskView* host, Time now) {
  observe(disk, now);
  if (diverted() && disk.awake() && now - *diverted_since_ >= kGiveUpAfter) retry_at_ = now + kRetryAfter;
  if (!disk.awake()) retry_at_ = now;

  const bool only_reads_count = host != nullptr && may_divert(*host, now);
  const Speed speed = timer_.advise(disk, only_reads_count ? disk.last_read : last_busy(disk, now), now);
  if (!only_reads_count || !disk.awake() || serves_io(speed)) {
    diverted_since_.reset();
    return {.speed = speed};
  }
  if (!diverted() && replaying(disk, now)) return {.speed = Speed::high};
  if (!diverted()) diverted_since_ = now;
  return {.speed = copying_ ? Speed::high : speed, .mode = Mode::regular};
}

void Sleeper::observe(const DiskView& disk, Time now) {
  const uint64_t written = disk.load.bytes_written - load_.bytes_written;
  if (observed_) {
    // What replay writes it takes from the bytes awaited, which leaves what clients wrote.
    const double by_clients =
        static_cast<double>(written + disk.awaiting_bytes) - static_cast<double>(awaiting_bytes_);
    write_rate_ *= std::exp(-to_seconds(now - *observed_) / kWriteRateSeconds);
    write_rate_ = std::max(0.0, write_rate_ + (by_clients / kWriteRateSeconds));
  }
  copying_ = disk.load.reads != load_.reads || written >= kTableBytes;
  if (disk.mode == Mode::replay || !disk.awake()) replayed_ = now;
  if (disk.awaiting_bytes < least_awaiting_bytes_ || !disk.awake()) {
    least_awaiting_bytes_ = disk.awaiting_bytes;
    shrank_ = now;
  }
  observed_ = now;
  load_ = disk.load;
  awaiting_bytes_ = disk.awaiting_bytes;
}

bool Sleeper::may_divert(const DiskView& host, Time now) const {
  return now >= retry_at_ &&
         write_rate_ * kShortestSleepSeconds <= static_cast<double>(host.log_size_bytes) / 2;
}

bool Sleeper::replaying(const DiskView& disk, Time now) const {
  return disk.awaiting_bytes > 0 && now - replayed_ < kReplayStalled && now - shrank_ < kReplayFutile;
}

}  // namespace lull
