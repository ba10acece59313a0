#include "storage/store/logs.h"

#include <algorithm>

namespace lull {

size_t index_limit_for(uint64_t log_bytes) { return std::clamp<uint64_t>(log_bytes / 2048, 64, 800'000); }

Logs::Logs(Log::Shared shared, Hosting& hosting) : shared_(shared), readers_(shared.runtime.loop()) {
  while (logs_.size() < shared_.table.disk_count()) add_log();
  shared_.index.observe([this, &hosting](const IndexEntry& entry, int change) {
    const uint64_t bytes = std::max<uint64_t>(entry.data_bytes(), 1) * static_cast<uint64_t>(change);
    const DiskId home = shared_.table.copy(entry.key()).disk;
    bytes_[entry.host()].hosted += bytes;
    bytes_[home].awaited += bytes;
    zeroing_bytes_ += (entry.length - entry.data_bytes()) * static_cast<uint64_t>(change);
    hosting.count_entry(entry.host(), home, change);
  });
}

void Logs::add_log() {
  total_bytes_ += logs_.emplace_back(shared_, DiskId(logs_.size())).size_bytes();
  bytes_.emplace_back();
  shared_.index_limit = index_limit_for(total_bytes_);
}

uint64_t Logs::indexed_sequence() const {
  uint64_t sequence = shared_.table.header().last_sequence;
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

void Logs::raise_fences() {
  for (Log& log : logs_) {
    if (live_bytes(log.host()) > 0) log.raise_fence();
  }
}

// A growing log needs no fence, since each batch says how far the log was durable before it.
void Logs::raise_quiet_fences() {
  for (Log& log : logs_) {
    if (log.has_been_quiet() && live_bytes(log.host()) > 0) log.raise_fence();
  }
}

}  // namespace lull
