#include "storage/background/extent_copy.h"

#include <algorithm>

#include "storage/table/content.h"

namespace lull {
namespace {

constexpr uint64_t kStepBytes = 4 * kMiB;  // so that clients get their turn at the disk

template <class Visit>
void for_each_step(const Geometry& geometry, uint64_t granules, Visit visit) {
  geometry.for_each_run(granules, 0, geometry.extent_bytes(), [&](uint64_t offset, uint64_t length) {
    for (uint64_t done = 0; done < length; done += kStepBytes)
      visit(offset + done, std::min(kStepBytes, length - done));
  });
}

}  // namespace

ExtentCopy::ExtentCopy(const Parts& parts, CopyOrder& order, Cause cause)
    : parts_(parts),
      table_(parts.table),
      redundancy_(parts.redundancy),
      order_(order),
      style_{.cause = cause, .background = !cause.from_client, .uncached = true} {}

// The copy that the order moves, if it may go there now.
std::optional<CopyKey> ExtentCopy::safe_move() const {
  if (!order_.move || order_.move->to == order_.move->from) return std::nullopt;
  const DiskId to = order_.move->to;
  for (const CopyKey key : table_.keys(order_.extent)) {
    if (table_.copy(key).disk == order_.move->from &&
        redundancy_.may_hold(to, key, table_.other_homes(key)) && parts_.members[to].in_service()) {
      return key;
    }
  }
  return std::nullopt;
}

void ExtentCopy::add_target(CopyKey key) {
  if (!home_of(key).in_service() || std::ranges::count(targets_, key, &Target::key) > 0) return;
  targets_.push_back({.key = key, .home = table_.home(key)});
}

void ExtentCopy::choose_targets() {
  sources_ = redundancy_.sources(order_.extent);
  syncs_ = table_.unsynced(order_.extent);
  const auto moving = [&](CopyKey key) { return order_.move && table_.copy(key).disk == order_.move->from; };
  if (!syncs_) {
    std::ranges::stable_sort(sources_, {},
                             [&](CopyKey key) { return std::pair(!home_of(key).awake(), !moving(key)); });
  }

  if (const std::optional<CopyKey> key = safe_move();
      key && parts_.placer.has_room(order_.move->to, order_.extent)) {
    targets_.push_back(
        {.key = *key, .home = parts_.placer.reserve_slot(order_.move->to, order_.extent), .moves = true});
  }
  for (const CopyKey key : table_.keys(order_.extent)) {
    // A client that waits for a sync does not wait for a rebuild too.
    const bool rebuilds = table_.copy(key).stale && style_.background;
    const bool differs = syncs_ && redundancy_.usable(key) && key != sources_.front();
    // A copy that lags still has every flushed write, so it is a last resort that is better than an error.
    if (differs && std::ranges::count(sources_, key) == 0) sources_.push_back(key);
    if (rebuilds || differs) add_target(key);
  }
}

Task<> ExtentCopy::transfer() {
  const Geometry& geometry = table_.geometry();
  if (parts_.runtime.failed()) order_.error = Error::io;
  if (parts_.runtime.failed() || !table_.placed(order_.extent)) co_return;
  choose_targets();
  const bool reseals = table_.sums_in_doubt(order_.extent) && table_.header().checksums;
  if (targets_.empty() && !reseals) co_return;
  ensure(!sources_.empty(), "every placed extent of a volume that has not failed has a usable copy");

  granules_ = content_granules(table_, parts_.index, sources_.front());
  for (const Target& target : targets_) {
    Member& member = parts_.members[target.home.disk];
    uses_.emplace_back(member);
    if (granules_ != 0) member.wake(style_.cause).detach();  // while the source is read
  }
  uses_.emplace_back(home_of(sources_.front()));
  order_.bytes = static_cast<uint64_t>(std::popcount(granules_)) * geometry.granule_bytes();
  order_.error = co_await read();
  if (failed(order_.error)) co_return;
  if (syncs_ && gathered_.mixed) add_target(sources_.front());
  if (reseals) co_await reseal_first_source();

  std::vector<Task<Error>> writes;
  for (Target& target : targets_) writes.push_back(write(target));
  co_await all(std::move(writes));
}

Task<Error> ExtentCopy::read() {
  const Geometry& geometry = table_.geometry();
  const uint64_t failures = parts_.members.failures();
  content_ = parts_.runtime.new_buffer(geometry.extent_bytes());
  if (table_.header().checksums) {
    sums_.resize(geometry.extent_bytes() / geometry.block_bytes());
    style_.carried = &sums_;
  }
  std::vector<Task<>> reads;
  for_each_step(geometry, granules_, [&](uint64_t offset, uint64_t length) {
    reads.push_back(parts_.reader.gather(sources_, {order_.extent, offset, length},
                                         content_.slice(offset, length), style_, gathered_));
  });
  for (Task<>& each : reads) co_await each;
  for (const Target& target : targets_) {
    if (table_.copy(target.key).stale && !target.moves) co_await rescue(target.key);
  }
  // A read that was abandoned with its disk may yet write into the buffer.
  if (parts_.members.failures() != failures || !redundancy_.usable(sources_.front()))
    co_return Error::timed_out;

  const Ranges& lost = gathered_.lost;
  parts_.damage.suspect(order_.extent, gathered_.bad.without(lost));
  if (!parts_.damage.is_known_lost(order_.extent, lost)) {
    parts_.damage.note_lost(order_.extent, lost);
    co_return Error::timed_out;
  }
  for (const Range range : lost) {
    content_.slice(range.from, range.length()).clear();
    const Range blocks = geometry.blocks_around(range);
    for (uint64_t at = blocks.from; at < blocks.to && !sums_.empty(); at += geometry.block_bytes())
      sums_[at / geometry.block_bytes()] = kNoSum;
  }
  co_return table_.can_add(Mark::missing, lost.size() * (targets_.size() + 1)) ? Error::none : Error::io;
}

// Most of a stale copy is as good as ever, and the source's checksum tells whether this block is.
Task<> ExtentCopy::rescue(CopyKey stale) {
  const CopyKey source = sources_.front();
  const Geometry& geometry = table_.geometry();
  const uint64_t block_bytes = geometry.block_bytes();
  if (!table_.header().checksums || gathered_.lost.empty()) co_return;
  const Ranges at_home = gathered_.lost.without(recorded_ranges(parts_.index, source))
                             .without(table_.marks_on(Mark::missing, source));
  for (const Range range : at_home) {
    const Range blocks = geometry.blocks_within(range);
    for (uint64_t at = blocks.from; at < blocks.to; at += block_bytes) {
      if (!is_filled(table_, stale, {order_.extent, at, block_bytes})) continue;
      const bool rescued =
          co_await parts_.data.rescue(stale, source, at, content_.slice(at, block_bytes), style_);
      if (rescued) gathered_.lost.remove({at, at + block_bytes});
    }
  }
}

// The other copies are written anew, and get their sums from that.
Task<> ExtentCopy::reseal_first_source() {
  const CopyKey key = sources_.front();
  if (gathered_.mixed) co_return;
  Ranges unread = recorded_ranges(parts_.index, key);
  for (const Range range : gathered_.lost) unread.add(table_.geometry().blocks_around(range));
  if (table_.copy(key).filled != 0 && !unread.empty()) {
    co_await home_of(key).wake(style_.cause);
    parts_.data.unseal(key, unread);
  }
  co_await parts_.data.seal(key, gathered_.of_first, style_);
}

Task<Error> ExtentCopy::write(Target& target) {
  // Until the table says that a copy lacks what is lost, nothing else may stand there.
  const bool is_in_use = !target.moves && !table_.copy(target.key).stale;
  std::vector<Task<Error>> writes;
  for_each_step(table_.geometry(), granules_, [&](uint64_t offset, uint64_t length) {
    const Patch step{{offset, offset + length}, content_.slice(offset, length)};
    if (!is_in_use || !gathered_.lost.overlaps(step.range))
      return writes.push_back(parts_.data.write(target.key, target.home, offset, *step.data, style_));
    // In one write, since a block that cannot be read keeps nothing but what that write brings.
    std::vector<Patch> patches;
    for (const Range range : Ranges(step.range).without(gathered_.lost)) patches.push_back(step.part(range));
    writes.push_back(parts_.data.write(target.key, std::move(patches), style_));
  });
  target.error = co_await all(std::move(writes));
  target.written = parts_.members[target.home.disk].receipt();
  co_return target.error;
}

Homes ExtentCopy::disks_written() const {
  Homes disks;
  for (const Target& target : targets_) {
    if (granules_ != 0 && !failed(order_.error)) disks.push_back(target.home.disk);
  }
  return disks;
}

void ExtentCopy::apply(const Target& target) {
  parts_.index.erase(target.key);
  table_.renew_copy(target.key, target.home, granules_, *target.written);
  order_.changed = true;
  if (!gathered_.lost.empty()) table_.mark_copy(Mark::missing, target.key, gathered_.lost);
}

bool ExtentCopy::apply() {
  if (parts_.runtime.failed()) order_.error = Error::io;
  const bool was_read = !failed(order_.error);
  // Whether some current copy holds exactly what was read.
  bool has_reference =
      was_read && !sources_.empty() && redundancy_.usable(sources_.front()) && !gathered_.mixed;
  bool moved = false;
  for (Target& target : targets_) {
    if (!was_read || !parts_.members[target.home.disk].in_service()) target.error = Error::io;
    if (!failed(target.error) && target.moves && !safe_move()) target.error = Error::invalid;
    if (!failed(target.error) && !table_.can_add(Mark::missing, gathered_.lost.size()))
      target.error = Error::invalid;
    if (failed(target.error)) {
      if (target.moves) table_.cancel_reservation(target.home);
      if (was_read) order_.error = target.error == Error::no_space ? Error::no_space : Error::invalid;
      continue;
    }
    apply(target);
    has_reference = true;
    moved |= target.moves;
  }

  // Clients cannot read while the copies differ, so one that cannot be made the same is given up. That
  // includes one whose disk is out, which would otherwise come back as current.
  syncs_ &= has_reference;
  for (const Target& target : targets_) {
    const bool is_the_reference = target.key == sources_.front() && !gathered_.mixed;
    if (!syncs_ || !failed(target.error) || is_the_reference || !redundancy_.usable(target.key)) continue;
    parts_.membership.make_stale(target.key);
  }
  for (const CopyKey key : table_.keys(order_.extent)) {
    if (syncs_ && !home_of(key).in_service()) parts_.membership.make_stale(key);
  }
  order_.changed |= syncs_;
  // The source's latest writes may not be durable yet, so a crash could leave it behind the new copy.
  if (order_.changed) parts_.intents.mark_alone(order_.extent);
  return moved;
}

void ExtentCopy::committed(Error error) {
  if (failed(error) && order_.changed) order_.error = error;
  if (!syncs_ || failed(error)) return;
  table_.set_unsynced(order_.extent, false);
  parts_.intents.mark_alone(order_.extent);  // so that a sweep finds it
}

}  // namespace lull
