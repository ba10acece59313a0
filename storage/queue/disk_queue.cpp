#include "storage/queue/disk_queue.h"

#include "storage/queue/queue_state.h"

namespace lull {

DiskQueue::DiskQueue(Loop& loop, std::shared_ptr<Disk> disk, Options options,
                     std::unique_ptr<DispatchPolicy> policy)
    : state_(std::make_unique<State>(loop, std::move(disk), std::move(options), std::move(policy))) {}

DiskQueue::~DiskQueue() { state_->abort(Error::io); }

Task<Error> DiskQueue::submit(const DiskRequest& request) {
  struct Answer : std::suspend_always {
    Pending* pending;
    void await_suspend(std::coroutine_handle<> coroutine) const { pending->waiter = coroutine; }
  };

  State& state = *state_;
  if (failed(state.aborted)) co_return state.aborted;
  if (read_from_cache(request)) co_return Error::none;

  Pending pending(request, state.loop.now());
  if (!pending.is_flush()) state.submitted_end = pending.end();
  if (pending.is_write) state.read_ahead.invalidate(pending.offset, pending.length);
  state.requests.push_back(pending);
  state.park(pending);
  state.admit(pending);
  if (pending.stage != Pending::Stage::done) co_await Answer{{}, &pending};
  co_return pending.error;
}

bool DiskQueue::read_from_cache(const DiskRequest& request) {
  State& state = *state_;
  if (state.read_ahead.empty()) return false;
  const Pending read(request, state.loop.now());
  if (!read.may_use_read_ahead() || state.read_ahead.held_bytes(read.offset, read.length) < read.length) {
    return false;
  }
  state.read_ahead.take(read.offset, read.data());
  state.policy->read_ahead_hit(read);
  state.submitted_end = read.end();
  if (state.wants_to_read_ahead()) state.decide_soon();
  return true;
}

void DiskQueue::set_policy(std::unique_ptr<DispatchPolicy> policy) {
  State& state = *state_;
  if (failed(state.aborted)) return;
  state.policy = std::move(policy);
  for (Pending& pending : state.requests) {
    pending.known_to_policy = pending.stage == Pending::Stage::offered && !pending.is_flush();
    if (pending.known_to_policy) state.policy->add(pending);
  }
  if (state.offered > 0) state.decide_soon();
}

void DiskQueue::set_speed(Speed speed) { state_->runner->meter().set_speed(speed); }

void DiskQueue::pause(bool paused) {
  if (std::exchange(state_->paused, paused) == paused || paused) return;
  state_->admit_parked();
  if (!state_->requests.empty()) state_->decide_soon();
}

void DiskQueue::hold_background(bool held) {
  if (std::exchange(state_->background_held, held) && !held) state_->admit_parked();
}

void DiskQueue::abort(Error error) { state_->abort(error); }

size_t DiskQueue::queued() const { return state_->requests.size(); }
size_t DiskQueue::in_flight() const { return state_->runner->meter().in_flight(); }
DiskOffset DiskQueue::head() const { return state_->submitted_end; }
DiskLoad DiskQueue::load() const { return state_->runner->meter().load(state_->loop.now()); }

}  // namespace lull
