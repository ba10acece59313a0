// Decides which records go home and when, and has the log space behind them freed. Records go home while both
// disks are awake and the policies agree. They are forced home, waking disks if need be, when a log or the
// index is nearly full or a drain has been asked for.
//
// If a home cannot take its records, as when its file system is full, writers who wait for log space get that
// error, and replay is tried again a little later.
#pragma once

#include <set>
#include <vector>

#include "storage/background/parity_replay.h"
#include "storage/background/reclaimer.h"
#include "storage/background/replay_pass.h"

namespace lull {

class Replayer {
 public:
  Replayer(ReplayPass::Parts parts, ParityReplay& parity, const Hosting& hosting, Logs& logs,
           const Policies& policies, Reclaimer& reclaimer);

  Task<> run();  // until the volume stops or fails
  void poke() { poked_.notify(); }

  // Replays every record so far, and ends all hosting that is then unused.
  Task<Error> drain();
  uint64_t drain_left_bytes() const;
  bool is_urgent() const;  // some records are being forced home

 private:
  struct Plan {
    uint64_t sequence = 0;  // records up to this one
    std::vector<CopyKey> copies;
    uint64_t bytes = 0;
  };
  struct Drain {
    uint64_t sequence = 0;
    std::optional<Error> result;
  };

  void note_what_is_nearly_full();
  bool is_forced(DiskId host) const;
  bool takes_records(DiskId home) const;
  bool is_due(DiskId host, DiskId home) const;
  Task<Error> run_pass(const Plan& plan);
  Task<bool> step();
  Task<> settle_unless_stalled();
  Plan plan(uint64_t up_to_sequence) const;
  bool drained(uint64_t sequence) const;
  Task<bool> finish_drains();

  ReplayPass::Parts parts_;
  ParityReplay& parity_;
  Runtime& runtime_;
  const Table& table_;
  const Hosting& hosting_;
  Logs& logs_;
  const Policies& policies_;
  Reclaimer& reclaimer_;
  Signal poked_;
  std::set<DiskId> nearly_full_logs_;
  bool index_nearly_full_ = false;
  Time rests_until_{};
  std::vector<Drain*> drains_;
  Signal drained_;
};

}  // namespace lull
