// Owns a volume's engine, and replaces one that has failed once its disks work again.
//
// A disk that has failed may have dropped writes that the engine counts on, so nothing of its state can be
// kept. The new engine recovers from the disks, exactly as a start after a power cut would. If that is
// refused, the failed engine stays, and goes on reading what it can.
#pragma once

#include <map>

#include "storage/volume/engine.h"
#include "storage/volume/lost_writes.h"

namespace lull {

class Supervisor {
 public:
  explicit Supervisor(std::unique_ptr<Engine> engine);

  // A caller that waits holds one of the engine's tickets, for requests or for commands, or it may be gone.
  Engine& engine() const { return *engine_; }
  LostWrites& lost_writes() { return lost_writes_; }
  bool awaits_a_disk() const;  // the engine has failed for want of one

  // Requests wait, in order, while the engine is replaced and for the first seconds after it has failed.
  bool holds_requests() const { return waiting_ > 0 || is_closed_to_requests(); }
  Task<> wait_to_admit();

  // `found` has the label of `disk`. Throws a Refusal if the volume cannot go on yet, and keeps `found` for
  // the next try. The caller holds no ticket.
  Task<> reopen(DiskId disk, FoundDisk found);
  Task<Error> close();

 private:
  bool is_needed(const Member& member) const;  // it has failed, and the volume could not drop it
  bool has_just_failed() const;
  bool is_closed_to_requests() const { return reopening_ || (has_just_failed() && !closing_); }
  Task<> replace_engine();
  Task<> quiesce();
  std::vector<FoundDisk> disks_to_reopen() const;
  bool has_writes_at_risk() const;
  void hand_over_to(Engine& next) const;

  std::unique_ptr<Engine> engine_;
  Loop& loop_;
  LostWrites lost_writes_;
  std::map<DiskId, FoundDisk> returned_;
  uint64_t least_version_ = 0;  // of the table: clients have been answered on the strength of this one
  Semaphore line_;
  Signal changed_;
  size_t waiting_ = 0;
  bool reopening_ = false;
  bool closing_ = false;
};

}  // namespace lull
