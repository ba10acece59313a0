// The inside of a DiskQueue. Where seeks do not matter a request starts as it comes. Elsewhere the queue
// is `ordered`: a request is offered to the policy, chosen, and run, one operation at a time.
#pragma once

#include <deque>

#include "storage/queue/operation_runner.h"
#include "storage/queue/pending.h"

namespace lull {

struct DiskQueue::State final : OperationRunner::Owner {
  State(Loop& engine_loop, const std::shared_ptr<Disk>& disk, Options queue_options,
        std::unique_ptr<DispatchPolicy> first_policy);

  // Requests coming and going: queue_admission.cpp.
  void admit(Pending& pending);
  void admit_parked();
  bool is_held(const Pending& pending) const { return pending.background && background_held; }
  bool follows_write(const Pending& write) const;
  bool serve_from_read_ahead(Pending& read);
  void park(Pending& pending);
  void leave_policy(Pending& pending);
  void finish(Pending& pending, Error error);
  void abort(Error error);

  // Operations: queue_operations.cpp.
  bool seeks_matter() const;
  void decide_soon() { decision.set(loop.now()); }
  void decide();
  bool start_flush();
  bool start_from_policy();
  void start_chosen();
  uint64_t room_to_read_ahead(DiskOffset from) const;
  bool wants_to_read_ahead() const {
    return ordered && policy != nullptr && policy->wants_to_read_ahead(started_end);
  }
  bool start_read_ahead();
  void start(Pending& first);
  void operation_ended(const DiskOp& op, Pending* first, Error error) override;
  void operation_timed_out() override { abort(Error::timed_out); }

  Loop& loop;
  const Options options;
  const DiskTraits traits;
  std::unique_ptr<DispatchPolicy> policy;
  std::shared_ptr<OperationRunner> runner;
  ReadAhead read_ahead;

  PendingList requests;  // all that are unanswered, oldest first
  size_t parked = 0;
  size_t offered = 0;  // to the policy
  std::vector<Pending*> flushes;
  std::deque<Pending*> chosen;
  DispatchChoice choice;
  DiskOffset submitted_end;
  DiskOffset started_end;
  bool may_read_on = false;  // from the latest request that started
  bool hollow = false;       // as that request's data is
  std::shared_ptr<void> read_ahead_permit;

  // A timer runs after all that is ready, so a decision sees every request of the same instant.
  Timer decision;
  bool ordered = false;
  bool paused = false;
  bool background_held = false;
  bool flushed_last = false;
  Error aborted = Error::none;
};

}  // namespace lull
