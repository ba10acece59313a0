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

// The logs are read side by side, so a record may come after one that is newer.
void insert_under_newer(LogIndex& index, const IndexEntry& entry) {
  uint64_t at = entry.address;
  for (const IndexEntry& other : index.entries(entry.key(), entry.offset(), entry.length)) {
    if (other.sequence() <= entry.sequence()) continue;
    if (at < other.address) index.insert(entry.clipped(at, other.address));
    at = other.end();
  }
  if (at < entry.end()) index.insert(entry.clipped(at, entry.end()));
}

class Recovery {
 public:
  explicit Recovery(Engine& engine) : engine_(engine), newest_(engine.table.extent_count()) {}

  // True if a batch that had been made durable is unreadable. The log may end in a torn batch, but not in
  // one that a later batch or the table says was durable.
  Task<bool> scan(Member& host) {
    const DiskEntry entry = engine_.table.disk(host.id);
    LogWindow window(host, entry);
    uint64_t head = entry.log_tail;
    uint64_t last_header_end = std::max(head, entry.log_fence);
    std::optional<uint64_t> broken_at;
    bool damaged = false;
    for (uint64_t at = head; at < std::min(window.limit(), last_header_end + kLookAheadBytes);) {
      const Bytes page = co_await window.at(at, kPageBytes);
      const std::optional<BatchHeader> header = header_at(page, at, entry);
      const uint64_t end = at + (header ? header->bytes : kPageBytes);
      std::optional<std::vector<Record>> records;
      if (header) {
        const Bytes batch = co_await window.at(at, header->bytes);
        records = decode_records(*header, batch, engine_.table.copies(), entry.uuid);
        last_header_end = std::max(last_header_end, end);
        damaged |= broken_at && header->flushed_position > *broken_at;
      }
      if (!records && !broken_at) {
        broken_at = at;
        damaged |= at < entry.log_fence || window.unreadable_before(end);
      }
      if (records && (!broken_at || engine_.settings.tolerates_loss())) {
        damaged |= !take(*header, *records, host.id);
        head = end;
      }
      at = end;
    }
    engine_.logs.log(host.id).restart(entry.log_tail, head);
    co_return damaged;
  }

  void mark_unsettled() {
    Table& table = engine_.table;
    for (ExtentId extent; extent < newest_.size() && table.copies() > 1; ++extent) {
      if (newest_[extent] > table.header().settled_sequence) table.set_unsynced(extent, true);
    }
  }

 private:
  bool take(const BatchHeader& batch, const std::vector<Record>& records, DiskId host) {
    TableHeader& header = engine_.table.edit_header();
    header.last_sequence = std::max(header.last_sequence, batch.sequence);
    header.settled_sequence = std::max(header.settled_sequence, batch.settled_sequence);
    return std::ranges::all_of(records, [&](const Record& record) { return take(batch, record, host); });
  }

  bool take(const BatchHeader& batch, const Record& record, DiskId host) {
    Table& table = engine_.table;
    if (record.extent >= table.extent_count() ||
        uint64_t{record.offset} + record.length > table.header().extent_bytes)
      return false;
    const CopyKey key = table.key(record.extent, record.copy);
    if (batch.sequence <= table.copy(key).retired) return true;
    if (!place_as_recorded(table, record)) return false;
    newest_[record.extent] = std::max(newest_[record.extent], batch.sequence);
    // If the host no longer hosts this home, a newer record hid this one and has been retired or is live.
    if (!table.copy(key).stale && engine_.hosting.hosts(host, table.copy(key).disk)) {
      insert_under_newer(engine_.logs.index(), IndexEntry::of(record, key, host, batch));
    }
    return true;
  }

  Engine& engine_;
  std::vector<uint64_t> newest_;  // sequence number, by extent
};

}  // namespace

Task<std::vector<DiskId>> recover_logs(Engine& engine) {
  Recovery recovery(engine);
  std::map<DiskId, Task<bool>> scans;
  for (const auto& member : engine.members) {
    if (member->in_service() && !engine.table.disk(member->id).guests.empty())
      scans.emplace(member->id, recovery.scan(*member));
  }
  std::vector<DiskId> damaged;
  for (auto& scan : scans) {
    const bool is_damaged = co_await scan.second;
    if (is_damaged) damaged.push_back(scan.first);
  }
  recovery.mark_unsettled();
  co_return damaged;
}

}  // namespace lull
