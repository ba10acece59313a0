// The table in memory. It may be committed at any moment, so a change is made here only once the data
// that it relies on is durable.
#pragma once

#include <span>
#include <vector>

#include "storage/table/geometry.h"
#include "storage/table/slots.h"

namespace lull {

class Table {
 public:
  Table(TableData data, uint64_t version);

  const TableHeader& header() const { return data_.header; }
  TableHeader& edit_header() { return data_.header; }  // goes out with every commit
  const Geometry& geometry() const { return geometry_; }
  size_t copies() const { return data_.header.copies; }
  void grow(uint64_t size_bytes);

  size_t disk_count() const { return data_.disks.size(); }
  const DiskEntry& disk(DiskId disk) const { return data_.disks[disk]; }
  DiskEntry& edit_disk(DiskId disk);
  DiskId add_disk(DiskEntry entry);
  Slots& slots(DiskId disk) { return usage_[disk].slots; }
  const Slots& slots(DiskId disk) const { return usage_[disk].slots; }
  size_t copies_on(DiskId disk) const { return usage_[disk].copies; }
  size_t stale_on(DiskId disk) const { return usage_[disk].stale; }

  size_t extent_count() const { return data_.extents.size(); }
  size_t placed_count() const { return placed_count_; }
  bool placed(ExtentId extent) const { return data_.extents[extent].placed; }
  bool dirty(ExtentId extent) const { return data_.extents[extent].dirty; }
  // Its copies may differ now, and any of them is right until one has been read.
  bool unsynced(ExtentId extent) const { return live_[extent].unsynced; }
  size_t unsynced_count() const { return unsynced_count_; }
  uint32_t accesses(ExtentId extent) const { return live_[extent].accesses; }
  void count_access(ExtentId extent) { ++live_[extent].accesses; }

  CopyKey key(ExtentId extent, size_t copy) const { return CopyKey((extent * copies()) + copy); }
  ExtentId extent_of(CopyKey key) const { return ExtentId(key / copies()); }
  const Copy& copy(CopyKey key) const { return data_.copies[key]; }
  const Copy& copy(ExtentId extent, size_t index) const { return copy(key(extent, index)); }
  Homes homes(ExtentId extent) const;
  DiskOffset locate(Home home, uint64_t offset) const;
  DiskOffset locate(CopyKey key, uint64_t offset) const {
    return locate({copy(key).disk, copy(key).slot}, offset);
  }

  // Callers take slots before, and release them only when the commit that frees them is durable.
  void place(ExtentId extent, std::span<const Home> homes);
  void unplace(ExtentId extent);
  void set_copy(CopyKey key, const Copy& value);
  void set_filled(CopyKey key, uint64_t granules);
  void set_stale(CopyKey key);
  void set_dirty(ExtentId extent, bool dirty);
  void set_unsynced(ExtentId extent, bool unsynced);

  void assume_filled();  // every placed extent, with nothing to commit

  // Changes whenever a copy gets or loses a home, or a disk's entry changes.
  uint64_t arrangement() const { return arrangement_; }

  // The commit that will carry a change made now.
  uint64_t next_version() const { return version_ + 1; }
  // The commit that has to be durable before the extent is written at home.
  uint64_t version_needed(ExtentId extent) const { return live_[extent].version_needed; }
  size_t changes() const { return changed_extents_.size() + changed_disks_.size(); }

  Encoder snapshot() const;
  Encoder take_changes();  // starts the next version

 private:
  struct Live {
    uint64_t version_needed = 0;
    uint32_t accesses = 0;
    bool unsynced = false;
    bool changed = false;
  };
  struct Usage {
    Slots slots;
    size_t copies = 0;
    size_t stale = 0;
    bool changed = false;
  };

  void note_change(ExtentId extent, bool needed_by_writes);
  void count(const Copy& copy, bool added);

  TableData data_;
  Geometry geometry_;
  uint64_t version_;
  uint64_t arrangement_ = 0;
  std::vector<Live> live_;
  std::vector<Usage> usage_;
  size_t placed_count_ = 0;
  size_t unsynced_count_ = 0;
  std::vector<ExtentId> changed_extents_;
  std::vector<DiskId> changed_disks_;
};

}  // namespace lull
