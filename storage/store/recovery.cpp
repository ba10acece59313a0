#include "storage/store/recovery.h"

#include <algorithm>

#include "storage/api/planted_bug.h"
#include "storage/store/log_scan.h"

namespace lull {
namespace {

// A write that a copy may have had durably, and lost with the end of a log.
struct Doubt {
  uint64_t write = UINT64_MAX;  // if that is unknown, any other doubt weighs more
  CopyKey key;
  Ranges ranges;
};

// The table's word on where an extent lives is newer than a record's, if it has one.
bool place_as_recorded(Table& table, const Record& record) {
  if (table.placed(record.extent)) return true;
  for (size_t i = 0; i < record.homes.size(); ++i) {
    const Home& home = record.homes[i];
    const auto same_disk = [&](const Home& other) { return other.disk == home.disk; };
    if (home.disk >= table.disk_count() || std::ranges::count_if(record.homes, same_disk) > 1) return false;
    if (table.takes_a_slot(i) ? !table.slots(home.disk).is_free(home.slot)
                              : home.slot != record.homes[0].slot)
      return false;
    const DiskEntry& disk = table.disk(home.disk);
    if (table.has_parity() && (disk.role != Role::data || disk.group != i || table.is_removed(home.disk)))
      return false;
  }
  for (size_t i = 0; i < record.homes.size() && table.takes_a_slot(i); ++i)
    table.reserve_slot(record.homes[i].disk, record.homes[i].slot);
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
  Recovery(Table& table, LogIndex& index) : table_(table), index_(index), newest_(table.extent_count()) {}

  bool take(const ScannedBatch& batch, DiskId host) {
    table_.note_recovered(batch.header);
    return std::ranges::all_of(batch.records,
                               [&](const Record& record) { return take(batch.header, record, host); });
  }

  // Once every log has been read.
  void note_end(DiskId host, const LogScan& scan) {
    for (const ScannedBatch& batch : scan.left_out) {
      table_.note_recovered(batch.header);
      for (const Record& record : batch.records) {
        if (!is_sensible(record)) continue;
        const CopyKey key = table_.key(record.extent, record.copy);
        if (batch.header.sequence > table_.copy(key).retired)
          doubts_[record.extent].push_back(
              {record.write, key, Ranges({record.offset, record.offset + record.length})});
      }
    }
    if (scan.has_unknown_batch) doubt_recent_writes(host, scan.settled_at_end);
  }

  // A batch that was torn and one that was flushed and has decayed look alike. Either way it is right to go
  // by the copy that has the later write, so each range is left unmarked on the copy whose first loss came
  // last.
  void mark_behind() {
    for (auto& [extent, doubts] : doubts_) {
      if (!table_.placed(extent) || planted(PlantedBug::damage_for_torn)) continue;
      std::ranges::stable_sort(doubts, {}, &Doubt::write);
      for (const Doubt& doubt : doubts) {
        Ranges behind_on_others(kEverything);
        for (const CopyKey other : table_.keys(extent)) {
          if (other != doubt.key && !table_.copy(other).stale)
            behind_on_others = behind_on_others.within(table_.marks_on(Mark::behind, other));
        }
        const Ranges behind = doubt.ranges.without(behind_on_others);
        if (behind.empty() || table_.copy(doubt.key).stale) continue;
        table_.set_unsynced(extent, true);
        if (table_.can_add(Mark::behind, behind.size())) table_.mark_copy(Mark::behind, doubt.key, behind);
      }
    }
  }

  void mark_unsettled() {
    for (ExtentId extent; extent < newest_.size(); ++extent) {
      if (newest_[extent] > table_.header().settled_sequence) table_.set_unsynced(extent, true);
    }
  }

 private:
  bool is_sensible(const Record& record) const {
    return record.extent < table_.extent_count() &&
           uint64_t{record.offset} + record.length <= table_.extent_bytes();
  }

  // Another copy has the same write at home, in a dirty extent, or as a record that had not settled then.
  void doubt_recent_writes(DiskId host, std::optional<uint64_t> settled) {
    for (CopyKey key; key < table_.key_count(); ++key) {
      const ExtentId extent = table_.extent_of(key);
      if (!table_.placed(extent) || !table_.hosts(host, table_.copy(key).disk)) continue;
      const auto has_gone_home = [&](CopyKey each) {
        return settled && table_.copy(each).retired > *settled;
      };
      if (table_.dirty(extent) || newest_[extent] > settled.value_or(0) ||
          std::ranges::any_of(table_.keys(extent), has_gone_home))
        doubts_[extent].push_back(
            {.key = key, .ranges = table_.geometry().to_extent(extent, table_.marks(Mark::logged))});
    }
  }

  bool take(const BatchHeader& batch, const Record& record, DiskId host) {
    if (!is_sensible(record)) return false;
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
  std::map<ExtentId, std::vector<Doubt>> doubts_;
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
  Recovery recovery(store.table, store.index);
  std::map<DiskId, Task<LogScan>> scanning;
  for (DiskId host; host < store.table.disk_count(); ++host) {
    if (!store.members[host].in_service() || store.table.disk(host).guests.empty()) continue;
    const auto take = [&recovery, host](const ScannedBatch& batch) { return recovery.take(batch, host); };
    scanning.emplace(host, scan_log(store.data, store.table, host, past_damage, take));
  }
  std::map<DiskId, LogScan> scans;
  for (auto& scan : scanning) scans[scan.first] = co_await scan.second;

  std::vector<DiskId> damaged;
  for (const auto& [host, scan] : scans) {
    store.logs[host].restart(store.table.disk(host).log_tail, scan.head);
    store.logs[host].note_leftovers(scan.leftovers);
    if (scan.damaged) damaged.push_back(host);
    recovery.note_end(host, scan);
    if (scan.left_out.empty() && !scan.has_unknown_batch) continue;
    store.runtime.events().add(Event::Level::warning, "log-torn", store.table.disk(host).name,
                               store.redundancy.is_redundant()
                                   ? "the end of its log was torn by the crash or has decayed, so its last "
                                     "writes are taken from other copies"
                                   : "the end of its log was torn by the crash or has decayed, and the last "
                                     "writes in it are left out");
  }
  if (store.redundancy.is_redundant()) {
    recovery.mark_behind();
    recovery.mark_unsettled();
  }
  co_return damaged;
}

}  // namespace lull
