// One disk under write off-loading. With a log host it goes round three stages: it serves and replays; nobody
// has read it for a while, so its writes are diverted; it sleeps. With none, it only times out.
#pragma once

#include "policies/power/idle_timer.h"
#include "storage/policy/power.h"

namespace lull {

class Sleeper {
 public:
  explicit Sleeper(const IdleSettings& settings) : timer_(settings) {}

  DiskOrder decide(const DiskView& disk, const DiskView* host, Time now);

  // Whether its writes go to the host though it is awake.
  bool diverted() const { return diverted_since_.has_value(); }

 private:
  void observe(const DiskView& disk, Time now);
  bool may_divert(const DiskView& host, Time now) const;
  bool replaying(const DiskView& disk, Time now) const;

  IdleTimer timer_;
  std::optional<Time> diverted_since_;
  Time retry_at_{};  // after diverting in vain

  std::optional<Time> observed_;
  DiskLoad load_;
  uint64_t awaiting_bytes_ = 0;
  double write_rate_ = 0;  // by clients, in bytes a second
  bool copying_ = false;   // for a scrub, a rebuild or a move
  Time replayed_{};
  uint64_t least_awaiting_bytes_ = UINT64_MAX;  // since it woke
  Time shrank_{};
};

}  // namespace lull
