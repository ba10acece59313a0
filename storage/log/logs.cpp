#include "storage/log/logs.h"

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {
namespace {

// Dead records cost recovery time, and moving the tail costs a commit.
constexpr uint64_t kDeadBytes = 64 * kMiB;

}  // namespace

size_t index_limit_for(uint64_t log_bytes) { return std::clamp<uint64_t>(log_bytes / 2048, 64, 800'000); }

Logs::Logs(Engine& engine)
    : engine_(engine),
      index_([this](const IndexEntry& entry, int change) {
        const uint64_t bytes = std::max<uint64_t>(entry.data_bytes(), 1) * static_cast<uint64_t>(change);
        Member& home = engine_.home_of(entry.key());
        live_bytes_[entry.host()] += bytes;
        home.view.awaiting_bytes += bytes;
        engine_.hosting.count_entry(entry.host(), home.id, change);
      }),
      readers_(engine.loop) {
  while (logs_.size() < engine.table.disk_count()) add_log();
}

void Logs::add_log() {
  logs_.emplace_back(engine_, DiskId(logs_.size()));
  live_bytes_.push_back(0);
  total_bytes_ += logs_.back().size_bytes();
  index_limit_ = index_limit_for(total_bytes_);
}

void Logs::add(const Record& record, DiskId host, const BatchHeader& batch) {
  const CopyKey key = engine_.table.key(record.extent, record.copy);
  if (engine_.usable(key)) index_.insert(IndexEntry::of(record, key, host, batch));
}

uint64_t Logs::indexed_sequence() const {
  uint64_t sequence = engine_.table.header().last_sequence;
  for (const Log& log : logs_) {
    if (log.sequence_in_flight() != 0) sequence = std::min(sequence, log.sequence_in_flight() - 1);
  }
  return sequence;
}

bool Logs::any_stalled() const { return std::ranges::any_of(logs_, &Log::is_stalled); }

void Logs::poke() {
  for (Log& log : logs_) log.poke();
}

void Logs::refuse_stalled(Error error) {
  for (Log& log : logs_) log.refuse_if_stalled(error);
}

std::vector<uint64_t> Logs::first_needed_positions() const {
  std::vector<uint64_t> positions;
  positions.reserve(logs_.size());
  for (const Log& log : logs_) positions.push_back(log.head());
  index_.for_each([&](const IndexEntry& entry) {
    positions[entry.host()] = std::min(positions[entry.host()], logs_[entry.host()].batch_position(entry));
  });
  return positions;
}

bool Logs::worth_reclaiming() {
  const auto enough = [](const Log& log) { return std::min(kDeadBytes, log.size_bytes() / 8); };
  const auto has_dead = [&](const Log& log) {
    return engine_.member(log.host()).in_service() &&
           (log.used_bytes() >= enough(log) + live_bytes_[log.host()] || log.is_stalled());
  };
  const auto first = std::ranges::find_if(logs_, has_dead);
  if (first == logs_.end()) return false;
  uint64_t heads = 0;
  for (const Log& log : logs_) heads += log.head();
  const bool little_changed =
      index_.erasures() == looked_at_erasures_ && heads - looked_at_heads_ < enough(*first) / 4;
  if (little_changed && !any_stalled()) return false;

  const std::vector<uint64_t> needed = first_needed_positions();
  const bool worth = std::ranges::any_of(logs_, [&](const Log& log) {
    return engine_.member(log.host()).in_service() &&
           needed[log.host()] - log.tail() >= (log.is_stalled() ? 1 : enough(log));
  });
  if (!worth) {
    looked_at_erasures_ = index_.erasures();
    looked_at_heads_ = heads;
  }
  return worth;
}

Task<Error> Logs::reclaim(Duration unused, Urgency urgency) {
  const std::vector<uint64_t> tails = first_needed_positions();
  const std::vector<Hosting::Pair> idle = engine_.hosting.idle_pairs(unused);
  const uint64_t drops = engine_.site->failures;
  // A record that is not in the index may have given way to one that is not durable yet.
  if (!engine_.planted(PlantedBug::reuse_log_early)) co_await engine_.flusher.flush_hosts();
  if (engine_.failed()) co_return Error::io;
  if (engine_.site->failures != drops) co_return Error::none;

  bool changed = engine_.hosting.end(idle);
  for (DiskId host; host < tails.size(); ++host) {
    if (!engine_.member(host).in_service() || tails[host] <= logs_[host].tail()) continue;
    engine_.table.edit_disk(host).log_tail = tails[host];
    changed = true;
  }
  if (!changed) co_return Error::none;
  const Error error = co_await engine_.committer.commit(urgency);
  if (failed(error)) co_return error;
  co_await readers_.wait_for_earlier();
  for (DiskId host; host < tails.size(); ++host) logs_[host].free_up_to(tails[host]);
  co_return Error::none;
}

}  // namespace lull
