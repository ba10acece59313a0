// Finds the work of the copier and the checker, and gives it out a batch at a time: suspected damage first,
// then resyncs and rebuilds, then the policies' moves, then a scrub. What is left of resyncs, rebuilds and a
// scrub is in the table, so they go on after a restart. A rebuild that gets nowhere fails its job, and is
// tried again ever more seldom.
#pragma once

#include <deque>
#include <map>

#include "storage/background/checker.h"
#include "storage/background/copier.h"
#include "storage/background/replayer.h"
#include "storage/background/row_mender.h"

namespace lull {

class Mender {
 public:
  // A pool rebuilds a lost disk's copies on the others once it has been out for `rebuild_after`.
  Mender(Runtime& runtime, Members& members, Table& table, const Redundancy& redundancy, Committer& committer,
         Sums& sums, Damage& damage, Hosting& hosting, const VolumeView& view, Membership& membership,
         Flusher& flusher, Placer& placer, Replayer& replayer, Copier& copier, Checker& checker,
         RowMender& rows, std::deque<Move>& moves, Duration rebuild_after);

  Task<> run();  // until the volume stops or fails
  void poke();   // there may be new work, or new hope for work that failed

  void look_again() { poked_.notify(); }  // there may be damage to mend, or an awake disk to scrub
  void request(const std::vector<Move>& moves);
  // Gives the job, which is the one under way if there is one. A scrub of all disks ends one of a single
  // disk.
  uint64_t start_scrub(std::optional<DiskId> disk);
  uint64_t start_patient_scrub();  // which wakes no disk

  // Starts the jobs that the table calls for, reports their progress and ends those that are done.
  void update_jobs();
  // Left to copy onto a disk before it is whole.
  size_t copies_due(DiskId disk) const;
  // Its copies are being moved or rebuilt elsewhere, and nothing stands in the way.
  bool is_being_emptied(DiskId disk) const { return must_be_emptied(disk) && runtime_.now() >= retry_at_; }

 private:
  bool must_be_emptied(DiskId disk) const;
  size_t copies_to_resync(DiskId disk) const;
  bool has_rebuilds() const;
  std::optional<CopyOrder> order_for(ExtentId extent);
  Time next_deadline() const;

  Task<bool> step();
  Task<> run_batch(std::vector<CopyOrder>& orders, const char* what);
  Task<> keep_to_rate(Time start, uint64_t bytes);
  Task<> run_checks(std::vector<Check>& checks, bool scrubs);
  Task<> check_row(Check& check, Cause cause, bool scrubs);
  Task<bool> rebuild_rows();
  Task<> mend_suspects();
  void plan_recheck();
  std::string scrubbed_disk() const;
  Task<> rebuild();
  Task<> end_round();
  void fail_rebuild_jobs();
  Task<> move();
  bool has_scrub_work() const;
  ExtentId scrubbed_up_to(DiskId disk) const;
  std::vector<DiskId> disks_to_scrub_ahead() const;
  bool is_left_to_scrub(CopyKey key) const;
  Task<> scrub();
  Task<> scrub_ahead(std::vector<DiskId> disks);
  Task<bool> run_scrub_checks(std::vector<Check>& checks);
  Task<> note_scrub_progress(ExtentId next);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const Redundancy& redundancy_;
  Committer& committer_;
  Sums& sums_;
  Damage& damage_;
  Hosting& hosting_;
  const VolumeView& view_;
  Membership& membership_;
  Flusher& flusher_;
  Placer& placer_;
  Replayer& replayer_;
  Copier& copier_;
  Checker& checker_;
  RowMender& rows_;
  std::deque<Move>& moves_;
  Duration rebuild_after_;
  Signal poked_;
  Time recheck_at_{};  // of damage that is known
  Duration recheck_wait_{};
  uint64_t damaged_in_scrub_ = 0;
  Time scrub_saved_{};
  std::map<uint32_t, std::vector<bool>> scrubbed_rows_;  // by column

  // Rebuilding goes round the extents. After a round that gained nothing, it waits longer each time.
  ExtentId cursor_;
  CopyKey next_to_make_room_;
  bool gained_ = false;
  bool rebuild_goes_first_ = false;  // with parity, it takes turns with suspects, of which it may find many
  bool suspended_ = false;           // hosting for other disks, until the rebuilds are done
  std::string obstacle_;
  Time retry_at_{};
  Duration retry_wait_{};
};

}  // namespace lull
