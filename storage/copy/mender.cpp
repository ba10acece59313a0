#include "storage/copy/mender.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "storage/member/roster.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr size_t kMostSuspects = 4096;
constexpr Duration kFirstRetry = std::chrono::seconds(5);
constexpr Duration kLongestRetry = std::chrono::hours(1);
constexpr Duration kScrubSavedEvery = std::chrono::seconds(10);

}  // namespace

Mender::Mender(Engine& engine) : engine_(engine), poked_(engine.loop) {}

void Mender::poke() {
  retry_at_ = retry_wait_ = {};
  gained_ = true;
  poked_.notify();
}

void Mender::suspect(ExtentId extent, CopySet copies) {
  if (suspects_.size() < kMostSuspects) suspects_[extent] |= copies;
  poked_.notify();
}

void Mender::request(const std::vector<Move>& moves) {
  const Table& table = engine_.table;
  for (const Move& move : moves) {
    if (!table.header().elastic || moves_.size() >= table.extent_count() * table.copies()) break;
    if (move.extent < table.extent_count() && move.to < table.disk_count()) moves_.push_back(move);
  }
  if (!moves_.empty()) poked_.notify();
}

bool Mender::is_emptied(const Member& member) const {
  if (member.view.leaving) return true;
  return engine_.table.header().elastic && !member.in_service() &&
         engine_.loop.now() >= member.out_since + engine_.settings.rebuild_after;
}

bool Mender::has_rebuilds() const {
  const Table& table = engine_.table;
  return table.unsynced_count() > 0 || std::ranges::any_of(engine_.members, [&](const auto& member) {
           if (member->view.leaving) return table.disk(member->id).standing != Standing::removed;
           return member->in_service() ? table.stale_on(member->id) > 0
                                       : is_emptied(*member) && table.copies_on(member->id) > 0;
         });
}

Time Mender::next_deadline() const {
  const Time now = engine_.loop.now();
  Time deadline = retry_at_ > now ? retry_at_ : kNever;
  for (const auto& member : engine_.members) {
    const Time given_up = member->out_since + engine_.settings.rebuild_after;
    if (!member->in_service() && given_up > now) deadline = std::min(deadline, given_up);
  }
  return deadline;
}

Task<> Mender::run() {
  while (!engine_.stopping && !engine_.failed()) {
    update_jobs();
    const bool worked = co_await step();
    if (worked) {
      co_await engine_.loop.yield();
    } else {
      co_await poked_.wait_until(next_deadline());
    }
  }
}

Task<bool> Mender::step() {
  if (!suspects_.empty()) {
    co_await repair();
  } else if (engine_.loop.now() >= retry_at_ && has_rebuilds()) {
    co_await rebuild();
  } else if (!moves_.empty()) {
    co_await move();
  } else if (engine_.table.header().scrub_next) {
    co_await scrub();
  } else {
    co_return false;
  }
  co_return true;
}

Task<> Mender::run_batch(std::vector<CopyOrder>& orders, const char* what) {
  if (orders.empty()) co_return;
  const Time start = engine_.loop.now();
  const Cause cause{.what = what};
  co_await engine_.copier.run(orders, cause);

  const uint64_t rate = engine_.settings.copier_bytes_per_second;
  uint64_t bytes = 0;
  for (const CopyOrder& order : orders) bytes += order.bytes;
  const Time end =
      rate > 0 ? start + from_seconds(static_cast<double>(bytes) / static_cast<double>(rate)) : start;
  while (engine_.loop.now() < end && !engine_.stopping) co_await poked_.wait_until(end);
}

Task<> Mender::repair() {
  std::vector<CopyOrder> orders;
  for (; !suspects_.empty() && orders.size() < engine_.copier.batch_extents();
       suspects_.erase(suspects_.begin())) {
    orders.push_back({.extent = suspects_.begin()->first, .suspects = suspects_.begin()->second});
  }
  co_await run_batch(orders, "resync");
}

std::optional<CopyOrder> Mender::order_for(ExtentId extent) {
  const Table& table = engine_.table;
  if (!table.placed(extent)) return std::nullopt;
  CopyOrder order{.extent = extent};
  bool wanted = table.unsynced(extent);
  for (size_t i = 0; i < table.copies(); ++i) {
    const CopyKey key = table.key(extent, i);
    const Member& home = engine_.home_of(key);
    wanted |= table.copy(key).stale && home.in_service();
    if (order.move || !is_emptied(home)) continue;
    if (const std::optional<DiskId> to = engine_.placer.new_home(key)) {
      order.move = {extent, home.id, *to};
    } else if (obstacle_.empty()) {
      obstacle_ = fmt::format("no working disk has room for the copies on {}; add one", home.settings.name);
    }
  }
  return wanted || order.move ? std::optional(order) : std::nullopt;
}

Task<> Mender::rebuild() {
  std::vector<CopyOrder> orders;
  const size_t most = engine_.copier.batch_extents();
  for (; cursor_ < engine_.table.extent_count() && orders.size() < most; ++cursor_) {
    if (const std::optional<CopyOrder> order = order_for(cursor_)) orders.push_back(*order);
  }
  co_await run_batch(orders, "resync");
  for (const CopyOrder& order : orders) {
    gained_ |= order.changed && !failed(order.error);
    if (order.error == Error::no_space) obstacle_ = "a disk's file system is full; make room";
    if (order.error == Error::io)
      obstacle_ = fmt::format("part of extent {} is unreadable on every disk", size_t{order.extent});
  }
  if (cursor_ >= engine_.table.extent_count()) co_await end_round();
}

Task<> Mender::end_round() {
  cursor_ = {};
  // Off-loading may be what keeps a copy from its new home, and it keeps a disk from leaving.
  const bool logs_in_the_way = std::ranges::any_of(engine_.members, [&](const auto& member) {
    if (!is_emptied(*member)) return false;
    if (engine_.table.copies_on(member->id) == 0) return engine_.hosting.involves(member->id);
    return !gained_ && engine_.table.header().elastic && engine_.hosting.any_for_others();
  });
  if (logs_in_the_way && !std::exchange(suspended_, true)) {
    engine_.hosting.suspend(true);
    co_await engine_.writer.in_flight().wait_for_earlier();
    gained_ = true;
  }
  if (logs_in_the_way) co_await engine_.replayer.drain();
  const bool dismissed = co_await dismiss_emptied_disks(engine_);

  const bool stuck = !std::exchange(gained_, false) && !dismissed && has_rebuilds();
  if ((stuck || !has_rebuilds()) && std::exchange(suspended_, false)) engine_.hosting.suspend(false);
  if (stuck) {
    retry_wait_ = std::clamp(2 * retry_wait_, kFirstRetry, kLongestRetry);
    retry_at_ = engine_.loop.now() + retry_wait_;
    if (!obstacle_.empty()) fail_rebuild_jobs();
  }
  obstacle_.clear();
}

Task<> Mender::move() {
  std::vector<CopyOrder> orders;
  std::set<ExtentId> extents;
  const size_t most = std::min(moves_.size(), engine_.copier.batch_extents());
  while (orders.size() < most && extents.insert(moves_[orders.size()].extent).second) {
    orders.push_back({.extent = moves_[orders.size()].extent, .move = moves_[orders.size()]});
  }
  co_await run_batch(orders, "move");
  moves_.erase(moves_.begin(), moves_.begin() + static_cast<ptrdiff_t>(orders.size()));
}

uint64_t Mender::start_scrub() {
  if (!engine_.table.header().scrub_next) {
    engine_.table.edit_header().scrub_next = ExtentId(0);
    unreadable_in_scrub_ = 0;
    scrub_saved_ = engine_.loop.now() - kScrubSavedEvery;
  }
  update_jobs();
  poked_.notify();
  return engine_.jobs.running(Job::Kind::scrub)->id;
}

Task<> Mender::scrub() {
  Table& table = engine_.table;
  std::vector<CopyOrder> orders;
  ExtentId next = *table.header().scrub_next;
  const size_t most = divide_up(engine_.copier.batch_extents(), table.copies());
  for (; next < table.extent_count() && orders.size() < most; ++next) {
    if (table.placed(next)) orders.push_back({.extent = next, .verify = true});
  }
  co_await run_batch(orders, "scrub");
  Job* job = engine_.jobs.running(Job::Kind::scrub);
  if (job == nullptr || std::ranges::count(orders, Error::timed_out, &CopyOrder::error) > 0) co_return;
  for (const CopyOrder& order : orders) {
    job->repaired += order.repaired;
    if (!failed(order.error)) continue;
    ++unreadable_in_scrub_;
    engine_.events.add(Event::Level::error, "scrub", "",
                       fmt::format("extent {} could not be read or repaired: {}", size_t{order.extent},
                                   describe(order.error)));
  }

  const bool ended = next >= table.extent_count();
  table.edit_header().scrub_next = ended ? std::nullopt : std::optional(next);
  if (ended) {
    engine_.jobs.finish(*job, unreadable_in_scrub_ == 0
                                  ? ""
                                  : fmt::format("{} extents could not be read or repaired; see the events",
                                                unreadable_in_scrub_));
  }
  if (ended || engine_.loop.now() - scrub_saved_ >= kScrubSavedEvery) {
    scrub_saved_ = engine_.loop.now();
    co_await engine_.committer.commit(Urgency::background);
  }
}

}  // namespace lull
