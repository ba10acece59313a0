#include "storage/table/table.h"

#include "storage/base/error.h"

namespace lull {

Table::Table(TableData data, uint64_t version)
    : data_(std::move(data)), geometry_(data_.header), version_(version) {
  grow(data_.header.size_bytes);
  for (const DiskEntry& entry : data_.disks) usage_.push_back({.slots = Slots(entry.areas.slots)});
  for (ExtentId extent; extent < extent_count(); ++extent) {
    if (!placed(extent)) continue;
    ++placed_count_;
    for (size_t i = 0; i < copies(); ++i) {
      slots(copy(extent, i).disk).take(copy(extent, i).slot);
      count(copy(extent, i), true);
    }
  }
}

void Table::grow(uint64_t size_bytes) {
  data_.header.size_bytes = size_bytes;
  data_.extents.resize(data_.header.extent_count());
  data_.copies.resize(extent_count() * copies());
  live_.resize(extent_count());
}

DiskEntry& Table::edit_disk(DiskId disk) {
  if (!std::exchange(usage_[disk].changed, true)) changed_disks_.push_back(disk);
  ++arrangement_;
  return data_.disks[disk];
}

DiskId Table::add_disk(DiskEntry entry) {
  const DiskId disk(disk_count());
  usage_.push_back({.slots = Slots(entry.areas.slots)});
  data_.disks.push_back(std::move(entry));
  edit_disk(disk);
  return disk;
}

Homes Table::homes(ExtentId extent) const {
  Homes homes;
  for (size_t i = 0; placed(extent) && i < copies(); ++i) homes.push_back(copy(extent, i).disk);
  return homes;
}

DiskOffset Table::locate(Home home, uint64_t offset) const {
  return disk(home.disk).areas.data + ((home.slot * geometry_.extent_bytes()) + offset);
}

void Table::place(ExtentId extent, std::span<const Home> homes) {
  ensure(!placed(extent) && homes.size() == copies(), "an extent is placed once, with all its copies");
  data_.extents[extent].placed = true;
  ++placed_count_;
  for (size_t i = 0; i < copies(); ++i) {
    Copy& copy = data_.copies[key(extent, i)];
    copy = {.retired = copy.retired, .slot = homes[i].slot, .disk = homes[i].disk};
    count(copy, true);
  }
  note_change(extent, false);
}

void Table::unplace(ExtentId extent) {
  set_unsynced(extent, false);
  data_.extents[extent] = {};
  --placed_count_;
  for (size_t i = 0; i < copies(); ++i) {
    Copy& copy = data_.copies[key(extent, i)];
    count(copy, false);
    copy = {.retired = data_.header.last_sequence};
  }
  note_change(extent, true);
}

void Table::set_copy(CopyKey key, const Copy& value) {
  ensure(placed(extent_of(key)), "only a placed extent has copies");
  Copy& copy = data_.copies[key];
  const uint64_t arrangement = arrangement_ + (copy.disk != value.disk ? 1 : 0);
  count(copy, false);
  copy = value;
  count(copy, true);
  arrangement_ = arrangement;
  note_change(extent_of(key), true);
}

void Table::set_filled(CopyKey key, uint64_t granules) {
  Copy value = copy(key);
  if (std::exchange(value.filled, granules) != granules) set_copy(key, value);
}

void Table::set_stale(CopyKey key) {
  Copy value = copy(key);
  if (!std::exchange(value.stale, true)) set_copy(key, value);
}

void Table::set_dirty(ExtentId extent, bool dirty) {
  if (std::exchange(data_.extents[extent].dirty, dirty) != dirty) note_change(extent, dirty);
}

void Table::set_unsynced(ExtentId extent, bool unsynced) {
  if (unsynced) set_dirty(extent, true);
  if (std::exchange(live_[extent].unsynced, unsynced) == unsynced) return;
  unsynced_count_ = unsynced ? unsynced_count_ + 1 : unsynced_count_ - 1;
}

void Table::assume_filled() {
  for (const ExtentId extent : std::exchange(changed_extents_, {})) live_[extent].changed = false;
  for (CopyKey key; key < data_.copies.size(); ++key) {
    if (placed(extent_of(key))) data_.copies[key].filled = kAllGranules;
  }
}

void Table::note_change(ExtentId extent, bool needed_by_writes) {
  if (!std::exchange(live_[extent].changed, true)) changed_extents_.push_back(extent);
  if (needed_by_writes) live_[extent].version_needed = next_version();
}

void Table::count(const Copy& copy, bool added) {
  Usage& usage = usage_[copy.disk];
  usage.copies = added ? usage.copies + 1 : usage.copies - 1;
  if (copy.stale) usage.stale = added ? usage.stale + 1 : usage.stale - 1;
  ++arrangement_;
}

Encoder Table::snapshot() const {
  Encoder out;
  encode_header(out, header());
  for (DiskId id; id < disk_count(); ++id) encode_disk(out, id, disk(id));
  for (ExtentId extent; extent < extent_count(); ++extent) {
    if (placed(extent) || copy(extent, 0).retired > 0) encode_extent(out, extent, data_);
  }
  return out;
}

Encoder Table::take_changes() {
  Encoder out;
  encode_header(out, header());
  for (const DiskId id : std::exchange(changed_disks_, {})) {
    encode_disk(out, id, disk(id));
    usage_[id].changed = false;
  }
  for (const ExtentId extent : std::exchange(changed_extents_, {})) {
    encode_extent(out, extent, data_);
    live_[extent].changed = false;
  }
  ++version_;
  return out;
}

}  // namespace lull
