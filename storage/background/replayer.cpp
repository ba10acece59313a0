#include "storage/background/replayer.h"

#include <algorithm>

namespace lull {
namespace {

// Higher than for a log, since a log full of 4 KiB writes should be forced home before its index is.
constexpr double kIndexNearlyFullShare = 0.95;

constexpr uint64_t kPassBytes = 64 * kMiB;
constexpr size_t kPassEntries = 8192;
// A block that is rewritten faster than it is replayed would keep the disks busy with tiny passes.
constexpr uint64_t kSmallPassBytes = kMiB;
constexpr Duration kRestAfterSmallPass = std::chrono::seconds(1);
constexpr Duration kHostingKept = std::chrono::minutes(1);
constexpr Duration kRetryAfter = std::chrono::seconds(5);

}  // namespace

Replayer::Replayer(ReplayPass::Parts parts, ParityReplay& parity, const Hosting& hosting, Logs& logs,
                   const Policies& policies, Reclaimer& reclaimer)
    : parts_(parts),
      parity_(parity),
      runtime_(parts.runtime),
      table_(parts.table),
      hosting_(hosting),
      logs_(logs),
      policies_(policies),
      reclaimer_(reclaimer),
      poked_(runtime_.loop()),
      drained_(runtime_.loop()) {}

bool Replayer::is_urgent() const {
  return !drains_.empty() || index_nearly_full_ || !nearly_full_logs_.empty() || logs_.any_stalled();
}

void Replayer::note_what_is_nearly_full() {
  for (const Log& log : logs_) {
    if (!parts_.members[log.host()].in_service() || !log.is_fuller_than(kRelievedShare)) {
      nearly_full_logs_.erase(log.host());
    } else if (log.is_fuller_than(kNearlyFullShare)) {
      nearly_full_logs_.insert(log.host());
    }
  }
  const double index_share =
      static_cast<double>(parts_.index.size()) / static_cast<double>(logs_.index_limit());
  index_nearly_full_ = index_share > (index_nearly_full_ ? kNearlyFullShare : kIndexNearlyFullShare);
  runtime_.signals().urgency_changed();
}

bool Replayer::is_forced(DiskId host) const {
  return !drains_.empty() || index_nearly_full_ || nearly_full_logs_.contains(host) ||
         table_.disk(host).leaving;
}

bool Replayer::takes_records(DiskId home) const {
  const Member& member = parts_.members[home];
  return !member.in_service() ||
         (member.stays_awake() && member.steering().mode().value_or(Mode::replay) == Mode::replay);
}

// Whether the records for `home` in the log of `host` should go home now. With parity, they go to the parity
// disks and to their extent's data disk.
bool Replayer::is_due(DiskId host, DiskId home) const {
  if (is_forced(host)) return true;
  if (!parts_.members[host].stays_awake() || !takes_records(home)) return false;
  for (size_t lane = 1; lane <= table_.parities(); ++lane) {
    if (!takes_records(table_.columns()[table_.parity_column(lane)].disks.front())) return false;
  }
  if (parts_.members[home].steering().pinned_mode()) return true;
  const bool kept_by_tiering = policies_.tiering() != nullptr && table_.disk(host).role == Role::log;
  return !kept_by_tiering && policies_.layout().replays(policies_.view(), host);
}

Task<> Replayer::run() {
  while (runtime_.running()) {
    const bool progressed = co_await step();
    if (!progressed && runtime_.running()) co_await poked_.wait();
  }
  for (Drain* drain : std::exchange(drains_, {})) drain->result = Error::io;
  drained_.notify();
}

Task<bool> Replayer::step() {
  const InFlight::Ticket ticket(runtime_.operations());
  note_what_is_nearly_full();
  Error error = Error::none;
  const bool drained_one = co_await finish_drains();
  if (drained_one) co_return true;

  const bool may_commit = is_urgent() || !parts_.committer.would_wake_a_disk();
  const auto due = [&](const Hosting::Pair& pair) { return is_due(pair.host, pair.home); };
  if (!may_commit) co_return false;
  if (reclaimer_.is_worthwhile(kHostingKept)) {
    error = co_await reclaimer_.reclaim(kHostingKept, Urgency::background);
  } else if ((is_urgent() || runtime_.now() >= rests_until_) &&
             std::ranges::any_of(hosting_.pairs_with_records(), due)) {
    const uint64_t sequence = logs_.indexed_sequence();
    co_await settle_unless_stalled();
    const Plan chosen = plan(sequence);
    if (chosen.copies.empty()) co_return false;
    error = co_await run_pass(chosen);
    if (chosen.bytes < kSmallPassBytes) rests_until_ = runtime_.now() + kRestAfterSmallPass;
    logs_.poke();
  } else {
    co_return false;
  }
  if (spares_disk(error)) {
    // Writers who wait for log space would wait for good.
    logs_.refuse_stalled(error);
    for (Drain* drain : std::exchange(drains_, {})) drain->result = error;
    drained_.notify();
    co_await runtime_.rest_until(runtime_.now() + kRetryAfter);
  }
  co_return true;
}

Task<Error> Replayer::run_pass(const Plan& plan) {
  if (table_.has_parity()) co_return co_await parity_.replay(plan.copies, plan.sequence);
  ReplayPass pass(parts_, plan.sequence, plan.copies, std::bind_front(&Replayer::is_due, this));
  co_return co_await pass.run();
}

// Records that are durable on every copy can go home without write intent. But a write cannot settle
// while it waits for the space that replay is to free.
Task<> Replayer::settle_unless_stalled() {
  const TableHeader& header = table_.header();
  if (!parts_.redundancy.is_redundant() || table_.has_parity() ||
      header.settled_sequence == header.last_sequence)
    co_return;
  const auto settle = [](Flusher& flusher, Signal& settled) -> Task<> {
    co_await flusher.settle();
    settled.notify();
  };
  const Task<> settling = settle(parts_.flusher, poked_);
  while (!settling.done() && !logs_.any_stalled() && drains_.empty()) co_await poked_.wait();
}

// The oldest records that are due, as many as one pass takes: they are what frees log space.
Replayer::Plan Replayer::plan(uint64_t up_to_sequence) const {
  std::set<std::pair<DiskId, DiskId>> due;
  for (const Hosting::Pair& pair : hosting_.pairs_with_records()) {
    if (is_due(pair.host, pair.home)) due.emplace(pair.host, pair.home);
  }
  const auto later = [](const IndexEntry& a, const IndexEntry& b) { return a.sequence() < b.sequence(); };
  const auto work_of = [&](const IndexEntry& entry) {
    return table_.has_parity() ? entry.length : entry.data_bytes();
  };
  std::vector<IndexEntry> oldest;  // a heap with the newest on top
  uint64_t bytes = 0;
  parts_.index.for_each([&](const IndexEntry& entry) {
    if (entry.sequence() > up_to_sequence || !due.contains({entry.host(), table_.copy(entry.key()).disk}))
      return;
    if (table_.has_parity() && !is_forced(entry.host()) &&
        !takes_records(table_.copy(table_.key(table_.extent_of(entry.key()), 0)).disk))
      return;
    oldest.push_back(entry);
    std::ranges::push_heap(oldest, later);
    bytes += work_of(entry);
    while (oldest.size() > kPassEntries || bytes > kPassBytes) {
      std::ranges::pop_heap(oldest, later);
      bytes -= work_of(oldest.back());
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
  if (!runtime_.running()) co_return Error::io;
  Drain drain{.sequence = table_.header().last_sequence};
  drains_.push_back(&drain);
  runtime_.signals().urgency_changed();
  poke();
  while (!drain.result) co_await drained_.wait();
  co_return *drain.result;
}

uint64_t Replayer::drain_left_bytes() const {
  uint64_t bytes = 0;
  for (const Log& log : logs_) bytes += logs_.awaiting_bytes(log.host());
  return bytes;
}

bool Replayer::drained(uint64_t sequence) const {
  bool done = logs_.indexed_sequence() >= sequence;
  parts_.index.for_each([&](const IndexEntry& entry) { done = done && entry.sequence() > sequence; });
  return done;
}

Task<bool> Replayer::finish_drains() {
  if (drains_.empty() || !drained(drains_.front()->sequence)) co_return false;
  const Error error = co_await reclaimer_.reclaim(Duration::zero(), Urgency::client);
  drains_.front()->result = error;
  drains_.erase(drains_.begin());
  drained_.notify();
  co_return true;
}

}  // namespace lull
