#include "storage/background/replay_pass.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr IoStyle kStyle{.cause = {.what = "replay"}, .background = true};
constexpr size_t kRecordsAtOnce = 64;
constexpr Duration kSecondLookAfter = std::chrono::seconds(5);

}  // namespace

ReplayPass::ReplayPass(const Parts& parts, uint64_t up_to_sequence, const std::vector<CopyKey>& copies,
                       IsDue is_due)
    : parts_(parts), table_(parts.table), sequence_(up_to_sequence), is_due_(std::move(is_due)) {
  for (const CopyKey key : copies) {
    items_.push_back({.key = key});
    claims_.emplace_back(parts_.locks, owner_, key, table_.geometry().whole(table_.extent_of(key)),
                         Access::claim);
  }
}

Task<Error> ReplayPass::run() {
  for (Locks::Lock& claim : claims_) co_await claim;
  collect();
  Task<Error> marking = mark_intent();
  co_await read_records();
  Error error = co_await marking;
  if (failed(error)) co_return error;
  if (would_lose_data()) {  // the fault may pass
    co_await parts_.runtime.loop().sleep(kSecondLookAfter);
    co_await read_records();
  }
  give_up_bad_ranges();

  std::vector<Task<Error>> writes;
  writes.reserve(by_home_.size());
  for (auto& [home, items] : by_home_) writes.push_back(write_home(home, items));
  error = co_await all(std::move(writes));
  const Error retired = co_await retire();
  co_return failed(retired) ? retired : error;
}

void ReplayPass::collect() {
  for (Item& item : items_) {
    for (const IndexEntry& entry : parts_.index.entries(item.key)) {
      if (entry.sequence() <= sequence_) item.records.push_back({.entry = entry});
    }
    for (LiveRecord& record : item.records) {
      if (record.entry.kind() == RecordKind::data) by_host_[record.entry.host()].push_back(&record);
    }
    if (!item.records.empty()) by_home_[table_.copy(item.key).disk].push_back(&item);
  }
  for (const auto& [host, records] : by_host_) uses_.emplace_back(parts_.members[host]);
  for (const auto& [home, items] : by_home_) {
    uses_.emplace_back(parts_.members[home]);
    parts_.members[home].wake(kStyle.cause).detach();  // together, and while the logs are read
  }
}

// A crash may lose the records of a write that has not settled. This home would then differ from
// another copy, or from the read cache, with no record to show it, so the extent is marked dirty first. With
// checksums it always is, since they reach the disk later than the data.
Task<Error> ReplayPass::mark_intent() {
  const TableHeader& header = table_.header();
  const auto needs_mark = [&](const LiveRecord& record) {
    return header.checksums ||
           (parts_.redundancy.needs_write_intent() && record.entry.sequence() > header.settled_sequence);
  };
  uint64_t version = 0;
  for (const Item& item : items_) {
    if (std::ranges::none_of(item.records, needs_mark)) continue;
    parts_.intents.mark_alone(table_.extent_of(item.key));
    version = std::max(version, table_.version_needed(table_.extent_of(item.key)));
  }
  return parts_.committer.wait_for(version, Urgency::background);
}

// Those that have not been read whole yet.
Task<> ReplayPass::read_records() {
  std::vector<Task<>> reads;
  reads.reserve(by_host_.size());
  for (auto& [host, records] : by_host_) {
    for (LiveRecord* record : records) record->bad = {};
    reads.push_back(parts_.record_reader.read_all(host, records));
  }
  for (Task<>& read : reads) co_await read;
  for (auto& [host, records] : by_host_)
    std::erase_if(records, [](const LiveRecord* record) { return record->bad.empty(); });
  for (Item& item : items_) {
    item.bad = {};
    for (const LiveRecord& record : item.records) item.bad.add(record.bad);
  }
}

bool ReplayPass::would_lose_data() {
  const auto is_bad = [&](CopyKey key) {
    return std::ranges::any_of(items_,
                               [&](const Item& item) { return item.key == key && !item.bad.empty(); });
  };
  return !parts_.runtime.failed() && std::ranges::any_of(items_, [&](const Item& item) {
    return !item.bad.empty() && !parts_.redundancy.is_readable_without(table_.extent_of(item.key), is_bad);
  });
}

// If the table has no room to mark them, the whole copy is rebuilt from another. Without another, the logs
// can never be emptied.
void ReplayPass::give_up_bad_ranges() {
  if (parts_.runtime.failed()) return;
  std::set<CopyKey> lost;
  std::set<DiskId> hosts;
  for (const Item& item : items_) {
    if (item.bad.empty() || !parts_.redundancy.usable(item.key)) continue;
    for (const LiveRecord& record : item.records) {
      if (!record.bad.empty()) hosts.insert(record.entry.host());
    }
    if (table_.can_add(Mark::missing, item.bad.size())) {
      table_.mark_copy(Mark::missing, item.key, item.bad);
    } else {
      lost.insert(item.key);
    }
  }
  for (const DiskId host : hosts) {
    parts_.runtime.events().add(Event::Level::error, "log-damaged", table_.disk(host).name,
                                "a record in its log is damaged or unreadable");
  }
  if (lost.empty()) return;
  const Redundancy::IsLost is_lost = [&](CopyKey key) { return lost.contains(key); };
  if (!parts_.redundancy.survives(is_lost)) {
    return parts_.membership.fail_volume(
        fmt::format("the only copy of a record, in the log of disk {}, is damaged or unreadable. Nothing "
                    "more is written. `lull serve --accept-loss` goes on without it",
                    table_.disk(*hosts.begin()).name));
  }
  parts_.membership.make_stale(is_lost);
  parts_.membership.record_change();
}

Task<Error> ReplayPass::write_home(DiskId home, std::vector<Item*> items) {
  std::ranges::sort(items, {}, [&](const Item* item) { return table_.copy(item->key).slot; });
  const auto still_due = [&](const Item* item) {
    return std::ranges::any_of(item->records,
                               [&](const LiveRecord& record) { return is_due_(record.entry.host(), home); });
  };

  parts_.members[home].steering().set_replay_writes(true);
  Error error = Error::none;
  for (size_t next = 0; next < items.size() && !failed(error);) {
    if (next > 0 && (parts_.runtime.stopping() || !still_due(items[next]))) break;
    std::vector<Task<Error>> writes;
    for (size_t records = 0; next < items.size() && records < kRecordsAtOnce; ++next) {
      records += items[next]->records.size();
      writes.push_back(write_item(*items[next]));
    }
    error = co_await all(std::move(writes));
  }
  if (!planted(PlantedBug::retire_early)) co_await parts_.members[home].flush();
  parts_.members[home].steering().set_replay_writes(false);
  co_return error;
}

Task<Error> ReplayPass::write_item(Item& item) {
  if (parts_.runtime.failed() || !parts_.redundancy.usable(item.key)) co_return Error::none;
  const Geometry& geometry = table_.geometry();
  const uint64_t was_filled = table_.copy(item.key).filled;
  for (const LiveRecord& record : item.records) {
    if (record.entry.kind() == RecordKind::hole) {
      item.emptied |= geometry.granules_covered(record.entry.offset(), record.entry.length);
    } else {
      item.filled |= geometry.granules_touched(record.entry.offset(), record.entry.length) & ~was_filled;
    }
  }

  // A granule that is newly filled is zeroed around its records.
  std::vector<Patch> patches;
  const auto zero = [&](uint64_t granules, uint64_t from, uint64_t to) {
    geometry.for_each_run(granules, from, to - from, [&](uint64_t offset, uint64_t length) {
      patches.push_back({.range = {offset, offset + length}});
    });
  };
  uint64_t at = 0;
  for (LiveRecord& record : item.records) {
    const IndexEntry& entry = record.entry;
    zero(item.filled, at, entry.offset());
    at = entry.offset() + entry.length;
    if (entry.kind() == RecordKind::data) {
      for (const Range bad : record.bad) record.data.slice(bad.from - entry.offset(), bad.length()).clear();
      patches.push_back({entry.range(), std::exchange(record.data, {})});
    } else {
      zero((was_filled | item.filled) & ~item.emptied, entry.offset(), at);
    }
  }
  zero(item.filled, at, geometry.extent_bytes());

  const Member& home = parts_.members[table_.copy(item.key).disk];
  const Error error = co_await parts_.data.write(item.key, std::move(patches), kStyle);
  if (!failed(error)) item.written = home.receipt();
  if (error == Error::unreadable && parts_.membership.give_up_copy(item.key)) co_return Error::none;
  co_return error;
}

// False if the table has no room for that, so that the records have to stay.
bool ReplayPass::mark_present(const Item& item) {
  if (!table_.is_missing(item.key, kEverything)) return true;
  Ranges present;
  for (const LiveRecord& record : item.records) present.add(record.entry.range());
  present.remove(item.bad);
  if (!table_.can_mark_present(item.key, present)) return false;
  table_.mark_present(item.key, present, *item.written);
  return true;
}

Task<Error> ReplayPass::retire() {
  // An older record that was not replayed, because a newer one hid it, is retired too. So that newer one has
  // to be durable first.
  if (!planted(PlantedBug::retire_early)) co_await parts_.flusher.flush_hosts();
  if (parts_.runtime.failed()) co_return Error::io;
  std::erase_if(items_,
                [&](const Item& item) { return !item.written || !parts_.redundancy.usable(item.key); });
  const bool is_held_up = std::erase_if(items_, [&](const Item& item) { return !mark_present(item); }) > 0;
  if (items_.empty()) co_return is_held_up ? Error::unreadable : Error::none;
  for (const Item& item : items_)
    table_.retire_records(item.key, sequence_, item.filled, item.emptied, *item.written);
  const Error error = co_await parts_.committer.commit(Urgency::background);
  if (failed(error)) co_return error;
  for (const Item& item : items_) {
    parts_.index.erase(item.key, sequence_);
    parts_.damage.suspect(table_.extent_of(item.key), item.bad);
    if (item.emptied != 0) parts_.placer.release_if_empty(table_.extent_of(item.key)).detach();
  }
  co_return Error::none;
}

}  // namespace lull
