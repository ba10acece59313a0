#include "storage/queue/operation_runner.h"

namespace lull {

OperationRunner::OperationRunner(Loop& loop, std::shared_ptr<Disk> disk, const DiskModel& model,
                                 Duration timeout, Owner& owner)
    : loop_(loop),
      disk_(std::move(disk)),
      timeout_(timeout),
      owner_(&owner),
      meter_(model, disk_->traits()),
      watchdog_(loop, [this] { watch_oldest(); }) {}

void OperationRunner::abandon() {
  owner_ = nullptr;
  watchdog_.cancel();
}

Task<> OperationRunner::run(std::shared_ptr<OperationRunner> self, DiskOp op, bool background,
                            Pending* first) {
  Running running;
  running.start = self->loop_.now();
  const bool moved = self->meter_.started(op, background, running.start);
  Task<Error> task = self->disk_->perform(op);
  const bool watched = !task.done() && self->timeout_ > Duration{};
  if (watched) {
    if (self->running_.empty()) self->watchdog_.set(running.start + self->timeout_);
    self->running_.push_back(running);
  }

  const Error error = co_await task;

  if (watched) {
    self->running_.erase(self->running_.iterator_to(running));
    if (self->running_.empty()) self->watchdog_.cancel();
  }
  self->meter_.ended(op, background, moved, running.start, self->loop_.now());
  if (self->owner_ != nullptr) self->owner_->operation_ended(op, first, error);
}

// The timer is not moved as operations end, so it usually finds that a younger one is the oldest by now.
void OperationRunner::watch_oldest() {
  const Time deadline = running_.front().start + timeout_;
  if (deadline > loop_.now()) {
    watchdog_.set(deadline);
  } else {
    owner_->operation_timed_out();
  }
}

}  // namespace lull
