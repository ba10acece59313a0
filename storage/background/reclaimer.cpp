#include "storage/background/reclaimer.h"

#include <algorithm>

#include "storage/api/planted_bug.h"

namespace lull {

// Dead records cost recovery time, and moving the tail costs a commit.
constexpr uint64_t kDeadBytes = 64 * kMiB;

Reclaimer::Reclaimer(Runtime& runtime, const Members& members, Table& table, const LogIndex& index,
                     Committer& committer, Hosting& hosting, Logs& logs, Flusher& flusher)
    : runtime_(runtime),
      members_(members),
      table_(table),
      index_(index),
      committer_(committer),
      hosting_(hosting),
      logs_(logs),
      flusher_(flusher) {}

bool Reclaimer::is_worthwhile(Duration unused) {
  return has_enough_dead_records() || !hosting_.idle_pairs(unused).empty();
}

std::vector<uint64_t> Reclaimer::first_needed_positions() const {
  std::vector<uint64_t> positions;
  positions.reserve(table_.disk_count());
  for (const Log& log : logs_) positions.push_back(log.head());
  index_.for_each([&](const IndexEntry& entry) {
    positions[entry.host()] = std::min(positions[entry.host()], logs_[entry.host()].batch_position(entry));
  });
  return positions;
}

bool Reclaimer::has_enough_dead_records() {
  const auto enough = [](const Log& log) { return std::min(kDeadBytes, log.size_bytes() / 8); };
  const auto has_dead = [&](const Log& log) {
    return members_[log.host()].in_service() &&
           (log.used_bytes() >= enough(log) + logs_.live_bytes(log.host()) || log.is_stalled());
  };
  const auto first = std::ranges::find_if(logs_, has_dead);
  if (first == logs_.end()) return false;
  uint64_t heads = 0;
  for (const Log& log : logs_) heads += log.head();
  const bool little_changed =
      index_.erasures() == looked_at_erasures_ && heads - looked_at_heads_ < enough(*first) / 4;
  if (little_changed && !logs_.any_stalled()) return false;

  const std::vector<uint64_t> needed = first_needed_positions();
  const bool worth = std::ranges::any_of(logs_, [&](const Log& log) {
    return members_[log.host()].in_service() &&
           needed[log.host()] - log.tail() >= (log.is_stalled() ? 1 : enough(log));
  });
  if (!worth) {
    looked_at_erasures_ = index_.erasures();
    looked_at_heads_ = heads;
  }
  return worth;
}

Task<Error> Reclaimer::reclaim(Duration unused, Urgency urgency) {
  const std::vector<uint64_t> tails = first_needed_positions();
  const std::vector<Hosting::Pair> idle = hosting_.idle_pairs(unused);
  const uint64_t failures = members_.failures();
  // A record that is not in the index may have given way to one that is not durable yet.
  if (!planted(PlantedBug::reuse_log_early)) co_await flusher_.flush_hosts();
  if (runtime_.failed()) co_return Error::io;
  if (members_.failures() != failures) co_return Error::none;

  bool changed = hosting_.end(idle);
  for (DiskId host; host < tails.size(); ++host) {
    if (!members_[host].in_service() || tails[host] <= logs_[host].tail()) continue;
    table_.advance_log_tail(host, tails[host]);
    changed = true;
  }
  if (!changed) co_return Error::none;
  const Error error = co_await committer_.commit(urgency);
  if (failed(error)) co_return error;
  co_await logs_.readers().wait_for_earlier();
  for (DiskId host; host < tails.size(); ++host) logs_[host].free_up_to(tails[host]);
  co_return Error::none;
}

}  // namespace lull
