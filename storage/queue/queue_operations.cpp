#include <algorithm>

#include "storage/queue/queue_state.h"

namespace lull {
namespace {

constexpr size_t kMostMerged = 512;  // with read-ahead's pieces, within the kernel's 1024 buffers a call
constexpr uint64_t kMostReadAheadBytes = 64 * kMiB;

bool can_merge(const Pending& last, const Pending& next) {
  return !last.alone && !next.alone && next.request.kind == last.request.kind &&
         next.background == last.background && next.offset == last.end();
}

}  // namespace

bool DiskQueue::State::seeks_matter() const {
  if (policy == nullptr || traits.cached || !options.model->rotates()) return false;
  return options.model_given || runner->meter().seeks_are_slow();
}

// Flushes take turns with reads and writes, so that neither starves.
void DiskQueue::State::decide() {
  if (!ordered || paused || runner->meter().in_flight() > 0) return;
  if (!flushed_last && start_flush()) return;
  if (start_from_policy() || start_flush()) return;
  if (offered == 0 && !seeks_matter()) {
    ordered = false;
    read_ahead.clear();
    admit_parked();
  }
}

// One operation answers every flush that is waiting, since all of them came before it.
bool DiskQueue::State::start_flush() {
  Pending* first = nullptr;
  Pending** link = &first;
  for (Pending* flush : flushes) {
    if (is_held(*flush)) {
      park(*flush);
    } else {
      flush->stage = Pending::Stage::running;
      link = &(*link = flush)->merged;
    }
  }
  flushes.clear();
  if (first == nullptr) return false;
  flushed_last = true;
  start(*first);
  return true;
}

bool DiskQueue::State::start_from_policy() {
  while (!chosen.empty() || offered > 0 || wants_to_read_ahead()) {
    if (chosen.empty()) {
      choice.batch.clear();
      choice.read_ahead_bytes = 0;
      choice.ask_again = kNever;
      policy->choose(loop.now(), started_end, choice);
      if (choice.batch.empty() && choice.read_ahead_bytes > 0) {
        if (start_read_ahead()) return true;
        continue;
      }
      if (choice.batch.empty()) {
        ensure(choice.ask_again > loop.now() && choice.ask_again != kNever, "a policy waits for a time");
        decision.set(choice.ask_again);
        return false;
      }
      for (const QueuedIo* io : choice.batch) {
        // NOLINTNEXTLINE(cppcoreguidelines-pro-type-const-cast): it is ours, and const only for the policy
        Pending& pending = *static_cast<Pending*>(const_cast<QueuedIo*>(io));
        ensure(pending.stage == Pending::Stage::offered, "a policy chooses a request once");
        pending.stage = Pending::Stage::chosen;
        chosen.push_back(&pending);
        --offered;
      }
    }
    Pending& first = *chosen.front();
    if (is_held(first)) {
      park(first);
    } else if (!serve_from_read_ahead(first)) {
      start_chosen();
      return true;
    }
    chosen.pop_front();
  }
  return false;
}

// Starts as much of the batch as makes one operation. The rest follows before the policy is asked again.
void DiskQueue::State::start_chosen() {
  Pending& first = *chosen.front();
  Pending* last = nullptr;
  for (size_t count = 0; count < kMostMerged && !chosen.empty(); ++count) {
    Pending& next = *chosen.front();
    if (last != nullptr && !can_merge(*last, next)) break;
    if (last != nullptr) last->merged = &next;
    next.stage = Pending::Stage::running;
    last = &next;
    chosen.pop_front();
  }
  flushed_last = false;
  start(first);
}

// Read-ahead stops short of any write that is waiting; one that comes later invalidates it.
uint64_t DiskQueue::State::room_to_read_ahead(DiskOffset from) const {
  DiskOffset to =
      from + std::min({choice.read_ahead_bytes, kMostReadAheadBytes, traits.size_bytes - from.bytes});
  if (to == from) return 0;
  for (const Pending& pending : requests) {
    if (pending.is_write && pending.overlaps(from, to)) to = std::max(from, pending.offset);
  }
  return to - from;
}

bool DiskQueue::State::start_read_ahead() {
  if (!may_read_on) return false;
  std::shared_ptr<void> permit = options.permit_read_ahead ? options.permit_read_ahead() : nullptr;
  if (options.permit_read_ahead && permit == nullptr) return false;
  DiskOp op{.offset = started_end};
  read_ahead.extend(op, room_to_read_ahead(op.offset), hollow, loop.now());
  if (op.length == 0) return false;
  read_ahead_permit = std::move(permit);
  started_end = op.offset + op.length;
  flushed_last = false;
  runner->start(std::move(op), false, nullptr);
  return true;
}

void DiskQueue::State::start(Pending& first) {
  DiskOp op{.kind = first.request.kind, .offset = first.offset};
  bool background = true;
  bool reads_ahead = ordered && chosen.empty() && !first.alone;
  for (const Pending* part = &first; part != nullptr; part = part->merged) {
    op.length += part->length;
    if (part->has_data()) op.data.push_back(part->data());
    background &= part->background;
    reads_ahead &= part->may_use_read_ahead();
  }
  if (first.has_data()) {
    may_read_on = reads_ahead;
    hollow = first.request.data.is_hollow();
  }
  if (first.may_use_read_ahead()) read_ahead.drop_passed(op.offset);
  if (reads_ahead) read_ahead.extend(op, room_to_read_ahead(op.offset + op.length), hollow, loop.now());
  if (first.has_data()) started_end = op.offset + op.length;
  runner->start(std::move(op), background, &first);
}

void DiskQueue::State::operation_ended(const DiskOp& op, Pending* first, Error error) {
  read_ahead_permit.reset();
  if (options.on_io && !op.data.empty()) options.on_io(op.offset, op.length, op.kind == DiskOp::Kind::write);
  if (failed(error)) {
    read_ahead.clear();  // a failed flush may have dropped what was read
    may_read_on = false;
  } else if (first == nullptr || op.data.size() > 1) {
    read_ahead.filled();
  }

  // Writes are not tried again: their caller must hear of every failure.
  const bool retry = failed(error) && op.kind == DiskOp::Kind::read && op.data.size() > 1;
  for (Pending* next = first; next != nullptr;) {
    Pending& part = *std::exchange(next, next->merged);
    part.merged = nullptr;
    if (retry) {
      part.alone = true;
      part.stage = Pending::Stage::chosen;
      chosen.push_back(&part);
    } else {
      finish(part, error);
    }
  }

  if (ordered) {
    admit_parked();
    decide_soon();
  } else if (seeks_matter()) {
    ordered = true;
  }
}

}  // namespace lull
