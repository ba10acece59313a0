#include "storage/background/extent_copy.h"

#include <fmt/format.h>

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

void ExtentCopy::add_target(CopyKey key, bool repairs) {
  if (!home_of(key).in_service() || std::ranges::count(targets_, key, &Target::key) > 0) return;
  targets_.push_back({.key = key, .home = table_.home(key), .repairs = repairs});
}

// A copy is repaired only from another.
void ExtentCopy::add_repairs(CopySet bad) {
  for (const CopyKey key : sources_) {
    if (bad.contains(key) && sources_.size() > 1) add_target(key, true);
  }
}

void ExtentCopy::choose_targets() {
  sources_ = redundancy_.sources(order_.extent);
  syncs_ = table_.unsynced(order_.extent);
  const auto moving = [&](CopyKey key) { return order_.move && table_.copy(key).disk == order_.move->from; };
  if (!syncs_) {
    std::ranges::stable_sort(sources_, {}, [&](CopyKey key) {
      return std::tuple(order_.suspects.contains(key), !home_of(key).awake(), !moving(key));
    });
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
    if (rebuilds || differs || order_.suspects.contains(key)) add_target(key, order_.suspects.contains(key));
  }
}

Task<> ExtentCopy::transfer() {
  const Geometry& geometry = table_.geometry();
  if (parts_.runtime.failed()) order_.error = Error::io;
  if (parts_.runtime.failed() || !table_.placed(order_.extent)) co_return;
  choose_targets();
  if (targets_.empty() && !order_.verify) co_return;
  ensure(!sources_.empty(), "every placed extent of a volume that has not failed has a usable copy");

  granules_ = content_granules(table_, parts_.index, sources_.front());
  for (const Target& target : targets_) {
    Member& member = parts_.members[target.home.disk];
    uses_.emplace_back(member);
    if (granules_ != 0) member.wake(style_.cause).detach();  // while the source is read
  }
  const uint64_t failures = parts_.members.failures();
  content_ = parts_.runtime.new_buffer(geometry.extent_bytes());
  if (order_.verify && !syncs_) {
    order_.error = co_await read_and_compare();
  } else {
    CopySet bad;
    order_.error = co_await read(sources_, content_, bad);
    add_repairs(bad);
    source_failed_ = sources_.size() > 1 && bad.contains(sources_.front());
  }
  // A read that was abandoned with its disk may yet write into the buffer.
  if (parts_.members.failures() != failures) order_.error = Error::timed_out;
  order_.bytes = static_cast<uint64_t>(std::popcount(granules_)) * geometry.granule_bytes();
  if (failed(order_.error)) co_return;

  std::vector<Task<Error>> writes;
  for (Target& target : targets_) writes.push_back(write(target));
  co_await all(std::move(writes));
}

Task<Error> ExtentCopy::read(const CopyKeys& sources, Buffer out, CopySet& bad) {
  std::vector<Task<Error>> reads;
  for_each_step(table_.geometry(), granules_, [&](uint64_t offset, uint64_t length) {
    reads.push_back(parts_.reader.read_any(sources, {order_.extent, offset, length},
                                           out.slice(offset, length), style_, bad));
  });
  return all(std::move(reads));
}

Task<Error> ExtentCopy::read_and_compare() {
  const Geometry& geometry = table_.geometry();
  for (const CopyKey key : sources_) granules_ |= content_granules(table_, parts_.index, key);
  CopySet bad;
  std::vector<Buffer> contents;
  std::vector<Task<Error>> reads;
  CopyKeys turn = sources_;
  for (size_t i = 0; i < sources_.size(); ++i) {
    contents.push_back(i == 0 ? content_ : parts_.runtime.new_buffer(geometry.extent_bytes()));
    reads.push_back(read(turn, contents.back(), bad));
    std::ranges::rotate(turn, turn.begin() + 1);
  }
  const Error error = co_await all(std::move(reads));
  if (failed(error)) co_return error;

  for_each_step(geometry, granules_,
                [&](uint64_t offset, uint64_t length) { bad.add(vote(sources_, contents, offset, length)); });
  add_repairs(bad);
  co_return Error::none;
}

Task<Error> ExtentCopy::write(Target& target) {
  std::vector<Task<Error>> writes;
  for_each_step(table_.geometry(), granules_, [&](uint64_t offset, uint64_t length) {
    writes.push_back(
        parts_.data.write_home(target.key, target.home, offset, content_.slice(offset, length), style_));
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
  if (!target.repairs) return;
  ++order_.repaired;
  parts_.runtime.events().add(
      Event::Level::warning, "repair", parts_.members[target.home.disk].name(),
      fmt::format("its copy of extent {} was unreadable or differed, and has been rewritten",
                  size_t{order_.extent}));
}

bool ExtentCopy::apply() {
  if (parts_.runtime.failed()) order_.error = Error::io;
  const bool was_read = !failed(order_.error);
  // Whether some current copy holds exactly what was read.
  bool has_reference =
      was_read && !sources_.empty() && redundancy_.usable(sources_.front()) && !source_failed_;
  bool moved = false;
  for (Target& target : targets_) {
    if (!was_read || !parts_.members[target.home.disk].in_service()) target.error = Error::io;
    if (!failed(target.error) && target.moves && !safe_move()) target.error = Error::invalid;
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
    const bool is_the_reference = target.key == sources_.front() && !source_failed_;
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
