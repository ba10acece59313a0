#include "storage/queue/queue_state.h"

namespace lull {

DiskQueue::State::State(Loop& engine_loop, const std::shared_ptr<Disk>& disk, Options queue_options,
                        std::unique_ptr<DispatchPolicy> first_policy)
    : loop(engine_loop),
      options(std::move(queue_options)),
      traits(disk->traits()),
      policy(std::move(first_policy)),
      runner(std::make_shared<OperationRunner>(loop, disk, *options.model, options.timeout, *this)),
      read_ahead(options.read_ahead),
      decision(loop, [this] { decide(); }),
      ordered(seeks_matter()) {}

// Moves a parked request on, unless something is still in its way.
void DiskQueue::State::admit(Pending& pending) {
  if (is_held(pending)) return;
  if (!ordered) {
    if (paused) return;
    --parked;
    pending.stage = Pending::Stage::running;
    start(pending);
    return;
  }

  decide_soon();
  if (!seeks_matter()) return;  // the policy is running dry, and then this starts without it
  if (pending.is_write && follows_write(pending)) return;
  if (serve_from_read_ahead(pending)) return;
  if (pending.may_use_read_ahead() && read_ahead.is_filling(pending.offset)) return;

  --parked;
  pending.stage = Pending::Stage::offered;
  if (pending.is_flush()) {
    flushes.push_back(&pending);
    if (!pending.background) policy->cut_staging_short();
  } else {
    ++offered;
    pending.known_to_policy = true;
    policy->add(pending);
  }
}

void DiskQueue::State::admit_parked() {
  for (auto next = requests.begin(); parked > 0 && next != requests.end();) {
    Pending& pending = *next++;
    if (pending.stage == Pending::Stage::parked) admit(pending);
  }
}

bool DiskQueue::State::follows_write(const Pending& write) const {
  for (auto earlier = requests.begin(); &*earlier != &write; ++earlier) {
    if (earlier->is_write && earlier->overlaps(write.offset, write.end())) return true;
  }
  return false;
}

// Takes the first part of a read, as far as it is held. True if that answered it.
bool DiskQueue::State::serve_from_read_ahead(Pending& read) {
  if (read_ahead.empty() || !read.may_use_read_ahead()) return false;
  QueuedIo hit = static_cast<const QueuedIo&>(read);
  hit.length = read_ahead.held_bytes(read.offset, read.length);
  if (hit.length == 0) return false;

  read_ahead.take(read.offset, read.data().slice(0, hit.length));
  if (!read.known_to_policy) policy->read_ahead_hit(hit);
  if (hit.length == read.length) {
    finish(read, Error::none);
    return true;
  }
  read.offset = hit.end();
  read.length -= hit.length;
  return false;
}

void DiskQueue::State::park(Pending& pending) {
  leave_policy(pending);
  pending.stage = Pending::Stage::parked;
  ++parked;
}

void DiskQueue::State::leave_policy(Pending& pending) {
  if (std::exchange(pending.known_to_policy, false)) policy->finished(pending, loop.now());
}

void DiskQueue::State::finish(Pending& pending, Error error) {
  leave_policy(pending);
  if (pending.stage == Pending::Stage::parked) --parked;
  pending.stage = Pending::Stage::done;
  pending.error = error;
  requests.erase(requests.iterator_to(pending));
  if (pending.waiter) loop.post(pending.waiter);
}

void DiskQueue::State::abort(Error error) {
  if (failed(aborted)) return;
  aborted = error;
  runner->abandon();
  read_ahead_permit.reset();
  decision.cancel();
  read_ahead.clear();
  policy.reset();
  flushes.clear();
  chosen.clear();
  offered = 0;
  while (!requests.empty()) {
    requests.front().known_to_policy = false;
    finish(requests.front(), error);
  }
}

}  // namespace lull
