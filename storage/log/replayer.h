// Decides which records go home and when, and frees log space behind them.
#pragma once

#include <set>
#include <vector>

#include "storage/api/status.h"
#include "storage/base/sync.h"
#include "storage/format/record.h"

namespace lull {

struct Engine;

class Replayer {
 public:
  explicit Replayer(Engine& engine);

  Task<> run();  // until the engine stops
  void poke() { poked_.notify(); }

  // Replays every record so far, waking disks if it must, and ends all hosting that is then unused.
  Task<Error> drain();
  uint64_t drain_left_bytes() const;

  // Whether the records for `home` in the log of `host` should go home now.
  bool is_due(DiskId host, DiskId home) const;
  bool is_pressed(DiskId host) const;  // its log is running out of space
  bool is_urgent() const;              // so no disk may be reserved

  bool reads_log_of(DiskId disk) const { return reading_.contains(disk); }
  bool writes_home_on(DiskId disk) const { return writing_.contains(disk); }

 private:
  friend class ReplayPass;

  struct Plan {
    uint64_t sequence = 0;  // records up to this one
    std::vector<CopyKey> copies;
    uint64_t bytes = 0;
  };

  bool is_forced(DiskId host) const { return !drains_.empty() || index_pressed_ || pressed_.contains(host); }
  void update_pressure();
  Task<bool> step();
  Task<> settle_unless_stalled();
  Plan plan(uint64_t up_to_sequence) const;
  bool drained(uint64_t sequence) const;
  Task<bool> finish_drains();

  Engine& engine_;
  Signal poked_;
  std::set<DiskId> pressed_;
  bool index_pressed_ = false;
  Time rests_until_{};
  std::set<DiskId> reading_;
  std::set<DiskId> writing_;

  struct Drain {
    uint64_t sequence = 0;
    std::optional<Error> result;
  };
  std::vector<Drain*> drains_;
  Signal drained_;
};

}  // namespace lull
