#include "storage/log/replayer.h"

#include <algorithm>

#include "storage/log/replay_pass.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

// Of a log or of the index: replay is forced from the first, until use is back at the second.
constexpr double kPressedShare = 0.75;
constexpr double kRelievedShare = 0.5;

constexpr uint64_t kPassBytes = 64 * kMiB;
constexpr size_t kPassEntries = 8192;
// A block that is rewritten faster than it is replayed would keep the disks busy with tiny passes.
constexpr uint64_t kSmallPassBytes = kMiB;
constexpr Duration kRestAfterSmallPass = std::chrono::seconds(1);
constexpr Duration kHostingKept = std::chrono::minutes(1);
constexpr Duration kRetryAfter = std::chrono::seconds(5);

double share(uint64_t used, uint64_t size) { return static_cast<double>(used) / static_cast<double>(size); }

}  // namespace

Replayer::Replayer(Engine& engine) : engine_(engine), poked_(engine.loop), drained_(engine.loop) {}

bool Replayer::is_pressed(DiskId host) const {
  const Log& log = engine_.logs.log(host);
  return log.is_stalled() || share(log.used_bytes(), log.size_bytes()) > kPressedShare;
}

bool Replayer::is_urgent() const {
  return !drains_.empty() || index_pressed_ || !pressed_.empty() || engine_.logs.any_stalled();
}

void Replayer::update_pressure() {
  Logs& logs = engine_.logs;
  for (const auto& member : engine_.members) {
    const Log& log = logs.log(member->id);
    if (!member->in_service() ||
        (!log.is_stalled() && share(log.used_bytes(), log.size_bytes()) <= kRelievedShare)) {
      pressed_.erase(member->id);
    } else if (is_pressed(member->id)) {
      pressed_.insert(member->id);
    }
  }
  // A log full of 4 KiB writes should press before its index does.
  const double index_share = share(logs.index().size(), logs.index_limit());
  index_pressed_ = index_share > (index_pressed_ ? kPressedShare : 0.95);
  engine_.router.update_holds();
}

bool Replayer::is_due(DiskId host, DiskId home) const {
  const Member& from = engine_.member(host);
  const Member& to = engine_.member(home);
  if (is_forced(host) || from.view.leaving) return true;
  if (!from.view.awake() || !to.view.awake() || from.about_to_sleep || to.about_to_sleep) return false;
  if (to.pinned_mode) return to.pinned_mode == Mode::replay;
  if (to.ordered_mode.value_or(Mode::replay) != Mode::replay) return false;
  return !engine_.router.keeps_records_on(host) && engine_.layout->replays(engine_.view, host);
}

Task<> Replayer::run() {
  while (!engine_.stopping && !engine_.failed()) {
    const bool progressed = co_await step();
    if (!progressed && !engine_.stopping && !engine_.failed()) co_await poked_.wait();
  }
  for (Drain* drain : std::exchange(drains_, {})) drain->result = Error::io;
  drained_.notify();
}

Task<bool> Replayer::step() {
  const InFlight::Ticket ticket(engine_.operations);
  update_pressure();
  Error error = Error::none;
  const bool drained_one = co_await finish_drains();
  if (drained_one) co_return true;

  const bool may_commit = is_urgent() || !engine_.committer.would_wake_a_disk();
  const auto due = [&](const Hosting::Pair& pair) { return is_due(pair.host, pair.home); };
  if (!may_commit) co_return false;
  if (engine_.logs.worth_reclaiming() || !engine_.hosting.idle_pairs(kHostingKept).empty()) {
    error = co_await engine_.logs.reclaim(kHostingKept, Urgency::background);
  } else if ((is_urgent() || engine_.loop.now() >= rests_until_) &&
             std::ranges::any_of(engine_.hosting.pairs_with_records(), due)) {
    const uint64_t sequence = engine_.logs.indexed_sequence();
    co_await settle_unless_stalled();
    const Plan chosen = plan(sequence);
    if (chosen.copies.empty()) co_return false;
    ReplayPass pass(engine_, chosen.sequence, chosen.copies);
    error = co_await pass.run();
    if (chosen.bytes < kSmallPassBytes) rests_until_ = engine_.loop.now() + kRestAfterSmallPass;
    engine_.logs.poke();
  } else {
    co_return false;
  }
  if (spares_disk(error)) {
    // Writers who wait for log space would wait for good.
    engine_.logs.refuse_stalled(error);
    for (Drain* drain : std::exchange(drains_, {})) drain->result = error;
    drained_.notify();
    co_await engine_.stopped.wait_until(engine_.loop.now() + kRetryAfter);
  }
  co_return true;
}

// Records that are durable on every copy can go home without write intent. But a write cannot settle
// while it waits for the space that replay is to free.
Task<> Replayer::settle_unless_stalled() {
  const TableHeader& header = engine_.table.header();
  if (header.copies == 1 || header.settled_sequence == header.last_sequence) co_return;
  const auto settle = [](Engine& engine) -> Task<> {
    co_await engine.flusher.settle();
    engine.replayer.poke();
  };
  const Task<> settling = settle(engine_);
  while (!settling.done() && !engine_.logs.any_stalled() && drains_.empty()) co_await poked_.wait();
}

// The oldest records that are due, as many as one pass takes: they are what frees log space.
Replayer::Plan Replayer::plan(uint64_t up_to_sequence) const {
  std::set<std::pair<DiskId, DiskId>> due;
  for (const Hosting::Pair& pair : engine_.hosting.pairs_with_records()) {
    if (is_due(pair.host, pair.home)) due.emplace(pair.host, pair.home);
  }
  const auto later = [](const IndexEntry& a, const IndexEntry& b) { return a.sequence() < b.sequence(); };
  std::vector<IndexEntry> oldest;  // a heap with the newest on top
  uint64_t bytes = 0;
  engine_.logs.index().for_each([&](const IndexEntry& entry) {
    if (entry.sequence() > up_to_sequence ||
        !due.contains({entry.host(), engine_.table.copy(entry.key()).disk}))
      return;
    oldest.push_back(entry);
    std::ranges::push_heap(oldest, later);
    bytes += entry.data_bytes();
    while (oldest.size() > kPassEntries || bytes > kPassBytes) {
      std::ranges::pop_heap(oldest, later);
      bytes -= oldest.back().data_bytes();
      up_to_sequence = oldest.back().sequence();
      oldest.pop_back();
    }
  });

  Plan plan{.bytes = bytes};
  for (const IndexEntry& entry : oldest) {
    plan.sequence = std::max(plan.sequence, entry.sequence());
    plan.copies.push_back(entry.key());
  }
  std::ranges::sort(plan.copies);
  plan.copies.erase(std::unique(plan.copies.begin(), plan.copies.end()), plan.copies.end());
  return plan;
}

Task<Error> Replayer::drain() {
  if (engine_.stopping || engine_.failed()) co_return Error::io;
  Drain drain{.sequence = engine_.table.header().last_sequence};
  drains_.push_back(&drain);
  engine_.router.update_holds();
  poke();
  while (!drain.result) co_await drained_.wait();
  co_return *drain.result;
}

uint64_t Replayer::drain_left_bytes() const {
  uint64_t bytes = 0;
  for (const auto& member : engine_.members) bytes += member->view.awaiting_bytes;
  return bytes;
}

bool Replayer::drained(uint64_t sequence) const {
  bool done = engine_.logs.indexed_sequence() >= sequence;
  engine_.logs.index().for_each([&](const IndexEntry& entry) { done = done && entry.sequence() > sequence; });
  return done;
}

Task<bool> Replayer::finish_drains() {
  if (drains_.empty() || !drained(drains_.front()->sequence)) co_return false;
  const Error error = co_await engine_.logs.reclaim(Duration::zero(), Urgency::client);
  drains_.front()->result = error;
  drains_.erase(drains_.begin());
  drained_.notify();
  co_return true;
}

}  // namespace lull
