#include "storage/log/recovery.h"

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr uint64_t kChunkBytes = 2 * kMiB;
constexpr uint64_t kLookAheadBytes = 2 * kMaxBatchBytes;

// A log, read forwards a chunk at a time.
class LogWindow {
 public:
  LogWindow(Member& host, const DiskEntry& entry)
      : host_(host),
        areas_(entry.areas),
        start_(entry.log_tail),
        limit_(entry.log_tail + entry.areas.log_bytes) {}

  uint64_t limit() const { return limit_; }
  bool unreadable_before(uint64_t position) const { return first_bad_ < position; }

  // Positions only go forwards. The bytes last until the next call.
  Task<Bytes> at(uint64_t position, uint64_t length) {
    while (start_ + bytes_.size() < position + length) {
      const uint64_t passed = std::min<uint64_t>(position - start_, bytes_.size());
      bytes_.erase(bytes_.begin(), bytes_.begin() + static_cast<ptrdiff_t>(passed));
      start_ += passed;

      const uint64_t next = start_ + bytes_.size();
      const uint64_t offset = next % areas_.log_bytes;
      uint64_t bad = UINT64_MAX;
      const uint64_t bytes = std::min(kChunkBytes, std::min(areas_.log_bytes - offset, limit_ - next));
      const Buffer chunk = co_await host_.read_or_zeros(areas_.log + offset, bytes, &bad);
      if (bad != UINT64_MAX) first_bad_ = std::min(first_bad_, next + (bad - (areas_.log + offset).bytes));
      bytes_.insert(bytes_.end(), chunk.data(), chunk.data() + chunk.size());
    }
    co_return Bytes(bytes_).subspan(position - start_, length);
  }

 private:
  Member& host_;
  DiskAreas areas_;
  uint64_t start_;
  uint64_t limit_;
  uint64_t first_bad_ = UINT64_MAX;
  std::vector<std::byte> bytes_;
};

std::optional<BatchHeader> header_at(Bytes page, uint64_t position, const DiskEntry& entry) {
  const std::optional<BatchHeader> header = decode_batch_header(page, entry.uuid);
  const bool belongs = header && header->position == position &&
                       position + header->bytes <= entry.log_tail + entry.areas.log_bytes &&
                       (position < entry.log_fence || header->nonce == entry.log_nonce);
  return belongs ? header : std::nullopt;
}

// The table's word on where an extent lives is newer than a record's, if it has one.
bool place_as_recorded(Table& table, const Record& record) {
  if (table.placed(record.extent)) return true;
  for (size_t i = 0; i < record.homes.size(); ++i) {
    const Home& home = record.homes[i];
    const auto same_disk = [&](const Home& other) { return other.disk == home.disk; };
    if (home.disk >= table.disk_count() || !table.slots(home.disk).is_free(home.slot) ||
        std::ranges::count_if(record.homes, same_disk) > 1) {
      return false;
    }
  }
  for (const Home& home : record.homes) table.slots(home.disk).take(home.slot);
  table.place(record.extent, record.homes);
  return true;
}

bool recover_record(Engine& engine, const Record& record, DiskId host, const BatchHeader& batch) {
  Table& table = engine.table;
  if (record.extent >= table.extent_count() ||
      uint64_t{record.offset} + record.length > table.header().extent_bytes) {
    return false;
  }
  const CopyKey key = table.key(record.extent, record.copy);
  if (batch.sequence <= table.copy(key).retired) return true;
  if (!place_as_recorded(table, record)) return false;
  if (table.copies() > 1 && batch.sequence > table.header().settled_sequence)
    table.set_unsynced(record.extent, true);
  // If the host no longer hosts this home, a newer record hid this one and has been retired or is live.
  if (!table.copy(key).stale && engine.hosting.hosts(host, table.copy(key).disk)) {
    engine.logs.index().insert(IndexEntry::of(record, key, host, batch));
  }
  return true;
}

}  // namespace

Task<ScannedLog> scan_log(Member& host, DiskEntry entry, size_t copies) {
  LogWindow window(host, entry);
  ScannedLog log{.head = entry.log_tail};
  uint64_t tried_up_to = log.head;
  while (log.head < window.limit()) {
    tried_up_to = log.head + kPageBytes;
    const std::optional<BatchHeader> header =
        header_at(co_await window.at(log.head, kPageBytes), log.head, entry);
    if (!header) break;
    tried_up_to = log.head + header->bytes;
    auto records = decode_records(*header, co_await window.at(log.head, header->bytes), copies, entry.uuid);
    if (!records) break;
    log.batches.push_back({*header, std::move(*records)});
    log.head += header->bytes;
  }

  // The log may end in a torn batch, but not in one that a later batch or the table says was durable.
  log.damaged = log.head < entry.log_fence || window.unreadable_before(tried_up_to);
  const uint64_t end = std::min(window.limit(), log.head + kLookAheadBytes);
  for (uint64_t position = tried_up_to; position < end && !log.damaged; position += kPageBytes) {
    const std::optional<BatchHeader> later =
        header_at(co_await window.at(position, kPageBytes), position, entry);
    log.damaged = later && later->flushed_position > log.head;
  }
  co_return log;
}

Task<std::vector<DiskId>> recover_logs(Engine& engine) {
  Table& table = engine.table;
  std::vector<std::pair<DiskId, Task<ScannedLog>>> scans;
  for (const auto& member : engine.members) {
    const DiskEntry& entry = table.disk(member->id);
    if (member->in_service() && !entry.guests.empty())
      scans.emplace_back(member->id, scan_log(*member, entry, table.copies()));
  }

  std::vector<DiskId> damaged;
  std::vector<std::pair<DiskId, ScannedLog::Batch>> batches;
  for (auto& [host, scan] : scans) {
    ScannedLog log = co_await scan;
    if (log.damaged) damaged.push_back(host);
    engine.logs.log(host).restart(table.disk(host).log_tail, log.head);
    for (ScannedLog::Batch& batch : log.batches) {
      TableHeader& header = table.edit_header();
      header.last_sequence = std::max(header.last_sequence, batch.header.sequence);
      header.settled_sequence = std::max(header.settled_sequence, batch.header.settled_sequence);
      batches.emplace_back(host, std::move(batch));
    }
  }

  std::ranges::sort(batches, {}, [](const auto& each) { return each.second.header.sequence; });
  for (const auto& [host, batch] : batches) {
    for (const Record& record : batch.records) {
      if (!recover_record(engine, record, host, batch.header) && std::ranges::count(damaged, host) == 0) {
        damaged.push_back(host);
      }
    }
  }
  co_return damaged;
}

}  // namespace lull
