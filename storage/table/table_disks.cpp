// What the table says of disks and their logs.
#include "storage/base/error.h"
#include "storage/format/cache_image.h"
#include "storage/table/table.h"

namespace lull {

DiskEntry& Table::edit_disk(DiskId disk) {
  if (!std::exchange(usage_[disk].changed, true)) changed_disks_.push_back(disk);
  ++arrangement_;
  return data_.disks[disk];
}

void Table::list_disks() {
  data_disks_.clear();
  log_disks_.clear();
  for (DiskId id; id < disk_count(); ++id) {
    if (disk(id).leaving || is_removed(id)) continue;
    (disk(id).role == Role::data ? data_disks_ : log_disks_).push_back(id);
    has_room_for_a_cache_ |= disk(id).role == Role::log && lay_out_cache(disk(id).areas).segments > 0;
  }
  std::ranges::stable_sort(data_disks_, {}, [&](DiskId id) { return disk(id).position; });
  if (has_parity()) list_columns();
}

std::optional<DiskId> Table::find_disk(const std::string& name) const {
  for (DiskId id; id < disk_count(); ++id) {
    if (disk(id).name == name && !is_removed(id)) return id;
  }
  return std::nullopt;
}

std::optional<DiskId> Table::replacement_of(DiskId leaving) const {
  if (!disk(leaving).leaving || disk(leaving).role != Role::data) return std::nullopt;
  for (const DiskId other : data_disks_) {
    if (disk(other).position == disk(leaving).position) return other;
  }
  return std::nullopt;
}

DiskId Table::add_disk(DiskEntry entry) {
  ensure(disk_count() < kMaxDisks && !find_disk(entry.name), "a new disk has an id and a name of its own");
  const DiskId id(disk_count());
  usage_.push_back({.slots = Slots(has_parity() ? 0 : entry.areas.slots)});
  data_.disks.push_back(std::move(entry));
  edit_disk(id);
  list_disks();
  return id;
}

void Table::rename_disk(DiskId id, std::string name) {
  ensure(!find_disk(name), "each disk has a name of its own");
  edit_disk(id).name = std::move(name);
}

void Table::stamp_disk(DiskId id, Stamp stamp) {
  ensure(stamp.count == disk(id).stamp.count + 1, "a stamp is raised by one");
  edit_disk(id).stamp = stamp;
}

void Table::note_scrubbed(DiskId id, ExtentId up_to) {
  const uint64_t arrangement = arrangement_;
  if (disk(id).scrubbed != up_to) edit_disk(id).scrubbed = static_cast<uint32_t>(up_to);
  arrangement_ = arrangement;
}

void Table::set_lagging(DiskId id, bool lagging) {
  ensure(lagging || unsynced_count_ == 0, "a disk lags until all copies have been made the same");
  edit_disk(id).lagging = lagging;
}

void Table::drop_disk(DiskId id) {
  ensure(is_in(id), "only a disk that is in the volume is dropped");
  DiskEntry& entry = edit_disk(id);
  entry.standing = Standing::out;
  entry.lagging = false;
  ++entry.drops;
}

void Table::admit_disk(DiskId id, const Label& label) {
  ensure(!is_removed(id) && label.disk_uuid == disk(id).uuid, "a disk is admitted by its own label");
  DiskEntry& entry = edit_disk(id);
  entry.standing = Standing::in;
  entry.drops = std::max(entry.drops, label.drops);
  if (label.stamp.count >= entry.stamp.count) entry.stamp = label.stamp;
}

void Table::take_back_disk(DiskId id, const DiskEntry& seen) {
  ensure(disk(id).standing == Standing::out, "only a disk that was dropped is taken back");
  stamp_disk(id, seen.stamp);
  DiskEntry& entry = edit_disk(id);
  entry.standing = Standing::in;
  entry.joined_online |= entry.path != seen.path || seen.path.empty();
  entry.path = seen.path;
  entry.model = seen.model;
}

void Table::begin_leaving(DiskId id) {
  ensure(!is_removed(id), "a disk leaves once");
  edit_disk(id).leaving = true;
  list_disks();
}

void Table::cancel_replacement(DiskId leaving) {
  const std::optional<DiskId> replacement = replacement_of(leaving);
  ensure(replacement && is_in(leaving),
         "a disk that stays after all is in the volume, and has a replacement");
  edit_disk(leaving).leaving = false;
  begin_leaving(*replacement);
}

void Table::remove_disk(DiskId id) {
  ensure(disk(id).leaving && copies_on(id) == 0 && disk(id).guests.empty() && hosts_of(id).empty(),
         "a disk is removed only when nothing depends on it");
  DiskEntry& entry = edit_disk(id);
  entry.standing = Standing::removed;
  entry.erased = {};
  ++entry.drops;
  list_disks();
}

bool Table::hosts(DiskId host, DiskId home) const { return std::ranges::count(disk(host).guests, home) > 0; }

void Table::add_guest(DiskId host, DiskId home) {
  ensure(is_in(host) && is_in(home) && !hosts(host, home),
         "hosting begins once, between disks of the volume");
  edit_disk(host).guests.push_back(home);
  usage_[home].hosts.push_back(host);
}

void Table::remove_guest(DiskId host, DiskId home) {
  std::erase(edit_disk(host).guests, home);
  std::erase(usage_[home].hosts, host);
}

void Table::restart_log(DiskId host, uint64_t tail, uint64_t fence, uint64_t nonce) {
  ensure(tail <= fence, "a log's tail is not past its head");
  DiskEntry& entry = edit_disk(host);
  entry.log_tail = std::max(entry.log_tail, tail);
  entry.log_fence = fence;
  entry.log_nonce = nonce;
}

void Table::raise_log_fence(DiskId host, uint64_t fence) {
  ensure(fence > disk(host).log_fence, "a log's fence moves forwards");
  edit_disk(host).log_fence = fence;
}

void Table::advance_log_tail(DiskId host, uint64_t tail) {
  ensure(tail >= disk(host).log_tail, "a log's tail moves forwards");
  edit_disk(host).log_tail = tail;
}

}  // namespace lull
