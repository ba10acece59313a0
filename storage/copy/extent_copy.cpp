#include "storage/copy/extent_copy.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>

#include "storage/volume/engine.h"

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

ExtentCopy::ExtentCopy(Engine& engine, CopyOrder& order, Cause cause)
    : engine_(engine),
      order_(order),
      style_{.cause = cause, .background = !cause.from_client, .uncached = true} {}

std::optional<CopyKey> ExtentCopy::safe_move() const {
  const Table& table = engine_.table;
  for (size_t i = 0; order_.move && i < table.copies(); ++i) {
    const CopyKey key = table.key(order_.extent, i);
    const DiskId to = order_.move->to;
    if (table.copy(key).disk == order_.move->from && to != order_.move->from &&
        engine_.placer.may_hold(to, order_.extent, i, engine_.placer.other_homes(key)) &&
        engine_.member(to).in_service()) {
      return key;
    }
  }
  return std::nullopt;
}

void ExtentCopy::add_target(CopyKey key, bool repairs) {
  const Copy& copy = engine_.table.copy(key);
  if (!engine_.home_of(key).in_service() || std::ranges::count(targets_, key, &Target::key) > 0) return;
  targets_.push_back({.key = key, .home = {copy.disk, copy.slot}, .repairs = repairs});
}

void ExtentCopy::choose_targets() {
  const Table& table = engine_.table;
  sources_ = copies_to_believe(engine_, order_.extent);
  syncs_ = table.unsynced(order_.extent);
  const auto suspect = [&](CopyKey key) { return ((order_.suspects >> (key % table.copies())) & 1) != 0; };
  const auto moving = [&](CopyKey key) { return order_.move && table.copy(key).disk == order_.move->from; };
  if (!syncs_) {
    std::ranges::stable_sort(sources_, {}, [&](CopyKey key) {
      return std::tuple(suspect(key), !engine_.home_of(key).view.awake(), !moving(key));
    });
  }

  if (const std::optional<CopyKey> key = safe_move();
      key && engine_.placer.has_room(order_.move->to, order_.extent)) {
    targets_.push_back(
        {.key = *key, .home = engine_.placer.take_slot(order_.move->to, order_.extent), .moves = true});
  }
  for (size_t i = 0; i < table.copies(); ++i) {
    const CopyKey key = table.key(order_.extent, i);
    // A client that waits for a sync does not wait for a rebuild too.
    const bool rebuilds = table.copy(key).stale && style_.background;
    const bool differs = syncs_ && engine_.usable(key) && key != sources_.front();
    // One that lags has every flushed write, and is better than an error.
    if (differs && std::ranges::count(sources_, key) == 0) sources_.push_back(key);
    if (rebuilds || differs || suspect(key)) add_target(key, suspect(key));
  }
}

Task<> ExtentCopy::transfer() {
  const Geometry& geometry = engine_.table.geometry();
  if (engine_.failed()) order_.error = Error::io;
  if (engine_.failed() || !engine_.table.placed(order_.extent)) co_return;
  choose_targets();
  if (targets_.empty() && !order_.verify) co_return;

  granules_ = content_granules(engine_, sources_.front());
  for (const Target& target : targets_) {
    Member& member = engine_.member(target.home.disk);
    uses_.emplace_back(member);
    if (granules_ != 0) member.spindle.wake(style_.cause).detach();  // while the source is read
  }
  const uint64_t failures = engine_.site->failures;
  content_ = engine_.new_buffer(geometry.extent_bytes());
  if (order_.verify && !syncs_) {
    order_.error = co_await read_and_compare();
  } else {
    CopySet bad = 0;
    order_.error = co_await read(sources_, content_, bad);
    for (const CopyKey key : sources_) {
      if (((bad >> (key % engine_.table.copies())) & 1) == 0 || sources_.size() == 1) continue;
      add_target(key, true);
      source_failed_ |= key == sources_.front();
    }
  }
  if (engine_.site->failures != failures) order_.error = Error::timed_out;  // the buffer is not ours alone
  order_.bytes = static_cast<uint64_t>(std::popcount(granules_)) * geometry.granule_bytes();
  if (failed(order_.error)) co_return;

  std::vector<Task<Error>> writes;
  for (Target& target : targets_) writes.push_back(write(target));
  co_await all(std::move(writes));
}

Task<Error> ExtentCopy::read(const CopyKeys& sources, Buffer out, CopySet& bad) {
  std::vector<Task<Error>> reads;
  for_each_step(engine_.table.geometry(), granules_, [&](uint64_t offset, uint64_t length) {
    reads.push_back(
        read_any(engine_, sources, {order_.extent, offset, length}, out.slice(offset, length), style_, bad));
  });
  return all(std::move(reads));
}

Task<Error> ExtentCopy::read_and_compare() {
  const Geometry& geometry = engine_.table.geometry();
  for (const CopyKey key : sources_) granules_ |= content_granules(engine_, key);
  CopySet bad = 0;
  std::vector<Buffer> contents;
  std::vector<Task<Error>> reads;
  CopyKeys turn = sources_;
  for (size_t i = 0; i < sources_.size(); ++i) {
    contents.push_back(i == 0 ? content_ : engine_.new_buffer(geometry.extent_bytes()));
    reads.push_back(read(turn, contents.back(), bad));
    std::ranges::rotate(turn, turn.begin() + 1);
  }
  const Error error = co_await all(std::move(reads));
  if (failed(error)) co_return error;

  bad |= vote(contents);
  for (const CopyKey key : sources_) {
    if (((bad >> (key % engine_.table.copies())) & 1) != 0 && sources_.size() > 1) add_target(key, true);
  }
  co_return Error::none;
}

// Data has no checksums, so each page is as most copies have it, or as the first of equals does. Leaves that
// in the first of `contents`, and gives the copies that were outvoted.
CopySet ExtentCopy::vote(std::span<const Buffer> contents) const {
  CopySet outvoted = 0;
  if (contents.size() == 1 || content_.is_hollow()) return outvoted;
  for_each_step(engine_.table.geometry(), granules_, [&](uint64_t offset, uint64_t length) {
    for (uint64_t at = offset; at < offset + length; at += kPageBytes) {
      const uint64_t bytes = std::min(kPageBytes, offset + length - at);
      const auto same = [&](const Buffer& first, const Buffer& second) {
        return std::memcmp(first.data() + at, second.data() + at, bytes) == 0;
      };
      const auto votes = [&](const Buffer& content) {
        return std::ranges::count_if(
            contents, [&](const Buffer& other) { return &other == &content || same(content, other); });
      };
      if (votes(contents[0]) == std::ssize(contents)) continue;
      const Buffer& winner = *std::ranges::max_element(contents, {}, votes);
      for (size_t i = 0; i < contents.size(); ++i) {
        if (!same(contents[i], winner))
          outvoted |= static_cast<CopySet>(1U << (sources_[i] % engine_.table.copies()));
      }
      contents[0].slice(at, bytes).copy_from(winner.slice(at, bytes));
    }
  });
  return outvoted;
}

Task<Error> ExtentCopy::write(Target& target) {
  std::vector<Task<Error>> writes;
  for_each_step(engine_.table.geometry(), granules_, [&](uint64_t offset, uint64_t length) {
    const DiskRequest request{.kind = DiskOp::Kind::write,
                              .offset = engine_.table.locate(target.home, offset),
                              .length = length,
                              .data = content_.slice(offset, length),
                              .background = style_.background};
    writes.push_back(engine_.member(target.home.disk).perform(request, style_.cause));
  });
  target.error = co_await all(std::move(writes));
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
  Table& table = engine_.table;
  if (target.moves) engine_.placer.free_slot({table.copy(target.key).disk, table.copy(target.key).slot});
  engine_.logs.index().erase(target.key);
  table.set_copy(target.key, {.filled = granules_,
                              .retired = table.header().last_sequence,
                              .slot = target.home.slot,
                              .disk = target.home.disk});
  order_.changed = true;
  if (!target.repairs) return;
  ++order_.repaired;
  engine_.events.add(Event::Level::warning, "repair", engine_.member(target.home.disk).settings.name,
                     fmt::format("its copy of extent {} was unreadable or differed, and has been rewritten",
                                 size_t{order_.extent}));
}

bool ExtentCopy::apply() {
  Table& table = engine_.table;
  if (engine_.failed()) order_.error = Error::io;
  const bool was_read = !failed(order_.error);
  // Whether some current copy holds exactly what was read.
  bool anchored = was_read && !sources_.empty() && engine_.usable(sources_.front()) && !source_failed_;
  bool moved = false;
  for (Target& target : targets_) {
    if (!was_read || !engine_.member(target.home.disk).in_service()) target.error = Error::io;
    if (!failed(target.error) && target.moves && !safe_move()) target.error = Error::invalid;
    if (failed(target.error)) {
      if (target.moves) table.slots(target.home.disk).release(target.home.slot);
      if (was_read) order_.error = target.error == Error::no_space ? Error::no_space : Error::invalid;
      continue;
    }
    apply(target);
    anchored = true;
    moved |= target.moves;
  }

  // Clients cannot read while the copies differ, so one that cannot be made the same is given up.
  syncs_ &= anchored;
  for (const Target& target : targets_) {
    const bool is_the_anchor = target.key == sources_.front() && !source_failed_;
    if (!syncs_ || !failed(target.error) || is_the_anchor || !engine_.usable(target.key)) continue;
    engine_.membership.make_stale(target.key);
  }
  order_.changed |= syncs_;
  // The source's latest writes may not be durable yet.
  if (order_.changed) engine_.intents.mark_alone(order_.extent);
  return moved;
}

void ExtentCopy::committed(Error error) {
  if (failed(error) && order_.changed) order_.error = error;
  if (!syncs_ || failed(error)) return;
  engine_.table.set_unsynced(order_.extent, false);
  engine_.intents.mark_alone(order_.extent);  // so that a sweep finds it
}

}  // namespace lull
