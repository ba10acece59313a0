#include "storage/store/recovery.h"

#include <algorithm>

namespace lull {
namespace {

constexpr uint64_t kChunkBytes = 2 * kMiB;
constexpr uint64_t kLookAheadBytes = 2 * kMaxBatchBytes;

// A log, read forwards a chunk at a time.
class LogWindow {
 public:
  LogWindow(DataPath& data, DiskId host, const DiskEntry& entry)
      : data_(data),
        host_(host),
        log_bytes_(entry.areas.log_bytes),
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
      const uint64_t bytes = std::min(kChunkBytes, std::min(log_bytes_ - (next % log_bytes_), limit_ - next));
      const Buffer chunk = co_await data_.read_log_or_zeros(host_, next, bytes, first_bad_);
      bytes_.insert(bytes_.end(), chunk.data(), chunk.data() + chunk.size());
    }
    co_return Bytes(bytes_).subspan(position - start_, length);
  }

 private:
  DataPath& data_;
  DiskId host_;
  uint64_t log_bytes_;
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
  for (const Home& home : record.homes) table.reserve_slot(home.disk, home.slot);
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
  Recovery(Table& table, LogIndex& index, DataPath& data, Logs& logs, bool past_damage)
      : table_(table),
        index_(index),
        data_(data),
        logs_(logs),
        past_damage_(past_damage),
        newest_(table.extent_count()) {}

  // True if a batch that had been made durable is unreadable. The log may end in a torn batch, but not in
  // one that a later batch or the table says was durable.
  Task<bool> scan(DiskId host) {
    const DiskEntry entry = table_.disk(host);
    LogWindow window(data_, host, entry);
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
        records = decode_records(*header, batch, table_.header().copies, entry.uuid);
        last_header_end = std::max(last_header_end, end);
        damaged |= broken_at && header->flushed_position > *broken_at;
      }
      if (!records && !broken_at) {
        broken_at = at;
        damaged |= at < entry.log_fence || window.unreadable_before(end);
      }
      if (records && (!broken_at || past_damage_)) {
        damaged |= !take(*header, *records, host);
        head = end;
      }
      at = end;
    }
    logs_[host].restart(entry.log_tail, head);
    co_return damaged;
  }

  void mark_unsettled() {
    for (ExtentId extent; extent < newest_.size(); ++extent) {
      if (newest_[extent] > table_.header().settled_sequence) table_.set_unsynced(extent, true);
    }
  }

 private:
  bool take(const BatchHeader& batch, const std::vector<Record>& records, DiskId host) {
    table_.note_recovered(batch);
    return std::ranges::all_of(records, [&](const Record& record) { return take(batch, record, host); });
  }

  bool take(const BatchHeader& batch, const Record& record, DiskId host) {
    if (record.extent >= table_.extent_count() ||
        uint64_t{record.offset} + record.length > table_.extent_bytes())
      return false;
    const CopyKey key = table_.key(record.extent, record.copy);
    if (batch.sequence <= table_.copy(key).retired) return true;
    if (!place_as_recorded(table_, record)) return false;
    newest_[record.extent] = std::max(newest_[record.extent], batch.sequence);
    // If the host no longer hosts this home, a newer record hid this one and has been retired or is live.
    if (!table_.copy(key).stale && table_.hosts(host, table_.copy(key).disk)) {
      insert_under_newer(index_, IndexEntry::of(record, key, host, batch));
    }
    return true;
  }

  Table& table_;
  LogIndex& index_;
  DataPath& data_;
  Logs& logs_;
  bool past_damage_;
  std::vector<uint64_t> newest_;  // sequence number, by extent
};

}  // namespace

void restore_index(Store& store, const std::vector<IndexEntry>& saved) {
  for (DiskId host; host < store.table.disk_count(); ++host) {
    const DiskEntry& entry = store.table.disk(host);
    if (!entry.guests.empty())
      store.logs[host].restart(entry.log_tail, std::max(entry.log_tail, entry.log_fence));
  }
  for (const IndexEntry& entry : saved) {
    const Copy& copy = store.table.copy(entry.key());
    if (!copy.stale && entry.sequence() > copy.retired) store.index.insert(entry);
  }
}

Task<std::vector<DiskId>> recover_logs(Store& store, bool past_damage) {
  Recovery recovery(store.table, store.index, store.data, store.logs, past_damage);
  std::map<DiskId, Task<bool>> scans;
  for (DiskId host; host < store.table.disk_count(); ++host) {
    if (store.members[host].in_service() && !store.table.disk(host).guests.empty())
      scans.emplace(host, recovery.scan(host));
  }
  std::vector<DiskId> damaged;
  for (auto& scan : scans) {
    const bool is_damaged = co_await scan.second;
    if (is_damaged) damaged.push_back(scan.first);
  }
  if (store.redundancy.is_redundant()) recovery.mark_unsettled();
  co_return damaged;
}

}  // namespace lull
