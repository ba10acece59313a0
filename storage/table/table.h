// The table in memory: which disks the volume has, where each copy of each extent lives, and which are
// current.
//
// The committer may write the table out at any moment. So it changes only through the named operations here,
// each of which asserts its precondition, and one that relies on data asks for a receipt that shows the data
// to be durable. A change that has not been committed is lost in a crash.
#pragma once

#include <bitset>
#include <deque>
#include <span>
#include <vector>

#include "storage/member/receipt.h"
#include "storage/table/geometry.h"
#include "storage/table/slots.h"

namespace lull {

using CopyKeys = absl::InlinedVector<CopyKey, 4>;

// Some of the copies of one extent.
class CopySet {
 public:
  void add(CopyKey key) { bits_ |= bit(key); }

  bool empty() const { return bits_ == 0; }
  size_t size() const { return static_cast<size_t>(std::popcount(bits_)); }

 private:
  // An extent's keys are consecutive, so each gets a bit of its own.
  static uint32_t bit(CopyKey key) { return 1U << (key % kMaxCopies); }

  uint32_t bits_ = 0;
};

// One slot of one column, in a volume with parity.
struct Cell {
  uint32_t column = 0;
  uint32_t row = 0;

  auto operator<=>(const Cell&) const = default;
};

class Table {
 public:
  Table(TableData data, uint64_t version);  // `data` is consistent

  // The volume as a whole. The header goes out with every commit.
  const TableData& data() const { return data_; }
  const TableHeader& header() const { return data_.header; }
  const Geometry& geometry() const { return geometry_; }
  uint64_t extent_bytes() const { return geometry_.extent_bytes(); }
  void grow(uint64_t size_bytes);
  uint64_t next_sequence();  // for a batch of records
  void note_settled(uint64_t sequence);
  void note_recovered(const BatchHeader& batch);
  void begin_scrub(std::optional<DiskId> disk, bool patient = false);
  void hurry_scrub() { data_.header.scrub_is_patient = false; }
  void note_scrubbed(DiskId id, ExtentId up_to);
  void set_scrub_next(std::optional<ExtentId> extent);  // none ends the scrub
  void set_clean(bool clean) { data_.header.clean = clean; }
  void note_cache_saved(uint64_t nonce, uint64_t sequence);  // a nonce of zero disowns what was saved
  bool has_room_for_a_cache() const { return has_room_for_a_cache_; }

  // Disks.
  size_t disk_count() const { return data_.disks.size(); }
  const DiskEntry& disk(DiskId disk) const { return data_.disks[disk]; }
  bool is_in(DiskId id) const { return disk(id).standing == Standing::in; }
  bool is_removed(DiskId id) const { return disk(id).standing == Standing::removed; }
  std::optional<DiskId> find_disk(const std::string& name) const;  // among those not removed
  // Failed ones too, but none that is leaving. Data disks are in the order of their positions.
  std::span<const DiskId> data_disks() const { return data_disks_; }
  std::span<const DiskId> log_disks() const { return log_disks_; }
  std::optional<DiskId> replacement_of(DiskId leaving) const;
  size_t copies_on(DiskId disk) const { return usage_[disk].copies; }
  size_t stale_on(DiskId disk) const { return usage_[disk].stale; }

  DiskId add_disk(DiskEntry entry);
  void rename_disk(DiskId id, std::string name);
  void stamp_disk(DiskId id, Stamp stamp);
  void set_lagging(DiskId id, bool lagging);
  void drop_disk(DiskId id);                              // the volume goes on without it
  void admit_disk(DiskId id, const Label& label);         // at a start
  void take_back_disk(DiskId id, const DiskEntry& seen);  // with the stamp, path and model that it has now
  void begin_leaving(DiskId id);
  void cancel_replacement(DiskId leaving);  // it stays, and its replacement leaves
  void remove_disk(DiskId id);

  // Logs.
  bool hosts(DiskId host, DiskId home) const;
  std::span<const DiskId> hosts_of(DiskId home) const { return usage_[home].hosts; }
  void add_guest(DiskId host, DiskId home);
  void remove_guest(DiskId host, DiskId home);
  void restart_log(DiskId host, uint64_t tail, uint64_t fence, uint64_t nonce);
  void raise_log_fence(DiskId host, uint64_t fence);
  void advance_log_tail(DiskId host, uint64_t tail);

  // Slots. One is reserved before a copy is written into it. When its copy goes, it stays taken until the
  // commit that says so is durable, since a crash would bring the copy back.
  const Slots& slots(DiskId disk) const {
    return is_in_a_column(disk) ? columns_[this->disk(disk).position].slots : usage_[disk].slots;
  }
  bool takes_a_slot(size_t index) const { return index == 0 || !has_parity(); }  // the copy with that index
  Home reserve_slot(DiskId disk, uint64_t near) { return {disk, edit_slots(disk).take_near(near)}; }
  void cancel_reservation(Home home) { edit_slots(home.disk).release(home.slot); }
  bool has_vacated_slots() const { return !vacated_.empty(); }
  void free_vacated_slots(uint64_t durable_version);

  // Extents and their copies.
  size_t extent_count() const { return data_.extents.size(); }
  size_t placed_count() const { return placed_count_; }
  bool placed(ExtentId extent) const { return data_.extents[extent].placed; }
  bool dirty(ExtentId extent) const { return data_.extents[extent].dirty; }
  // Its copies may differ now, and any of them is right until one has been read.
  bool unsynced(ExtentId extent) const { return live_[extent].unsynced; }
  // It was dirty at a crash, so a block that does not match its sum may only be newer than that.
  bool sums_in_doubt(ExtentId extent) const { return live_[extent].sums_in_doubt; }
  size_t unsynced_count() const { return unsynced_count_; }
  uint32_t accesses(ExtentId extent) const { return live_[extent].accesses; }
  void count_access(ExtentId extent) { ++live_[extent].accesses; }

  size_t key_count() const { return data_.copies.size(); }
  CopyKey key(ExtentId extent, size_t index) const { return CopyKey((extent * header().copies) + index); }
  CopyKeys keys(ExtentId extent) const;
  ExtentId extent_of(CopyKey key) const { return ExtentId(key / header().copies); }
  size_t index_of(CopyKey key) const { return key % header().copies; }
  const Copy& copy(CopyKey key) const { return data_.copies[key]; }
  Home home(CopyKey key) const { return {copy(key).disk, copy(key).slot}; }
  Homes homes(ExtentId extent) const;  // empty until it is placed
  Homes other_homes(CopyKey key) const;

  void place(ExtentId extent, std::span<const Home> homes);  // reserved slots, on distinct disks
  void unplace(ExtentId extent);
  void mark_filled(CopyKey key, uint64_t granules, const Receipt& zeroed);
  void mark_empty(CopyKey key, uint64_t granules);
  // The copy's records up to `sequence` have been written home, and fill and empty those granules.
  void retire_records(CopyKey key, uint64_t sequence, uint64_t filled, uint64_t emptied,
                      const Receipt& written);
  // The whole copy has been written anew, at its home or in a reserved slot. All its records are retired.
  void renew_copy(CopyKey key, Home to, uint64_t filled, const Receipt& written);
  void mark_stale(CopyKey key);
  void abandon_records(CopyKey key);  // at a start, when what they cover has been marked as missing
  void revive_copy(CopyKey key);      // takes a stale copy for current, when a loss is tolerated
  // Any other change to the extent's entry takes this back.
  bool is_as_cached(ExtentId extent) const { return data_.extents[extent].as_cached; }
  void set_as_cached(ExtentId extent, bool as_cached);
  void set_dirty(ExtentId extent, bool dirty);
  void set_unsynced(ExtentId extent, bool unsynced);
  void doubt_sums(ExtentId extent);  // until it is synced
  void assume_filled();              // every placed extent, with nothing to commit; for trace replay

  // Parity. An extent's first copy names the data disk and the row that it lies in, and each other copy names
  // a parity disk. The copies have records of their own, but share what is filled and what is missing.
  struct Column {
    Homes disks;      // its replacement first, while one is leaving; none once it has been removed
    size_t lane = 0;  // zero for data, or else which parity
    Slots slots;
    std::vector<ExtentId> extents;  // by row
  };

  bool has_parity() const { return parities() > 0; }
  size_t parities() const { return header().parities; }
  std::span<const Column> columns() const { return columns_; }  // by position
  uint32_t parity_column(size_t lane) const;
  uint32_t rows_in_use() const;  // no later one holds anything
  Cell cell_of(ExtentId extent) const {
    return {disk(copy(key(extent, 0)).disk).position, copy(key(extent, 0)).slot};
  }
  std::optional<ExtentId> extent_in(Cell cell) const;
  uint64_t filled(ExtentId extent) const { return copy(key(extent, 0)).filled; }
  uint64_t filled_in(Cell cell) const;  // parity is filled wherever some data of its row is

  void erase(DiskId id, Ranges ranges);  // and perhaps more, when there are too many
  void mark_rebuilt(DiskId id, const Ranges& ranges, const Receipt& written);  // as far as there is room
  void renew_lane(CopyKey key, DiskId to);  // when no copy of the extent has a record
  void set_missing(ExtentId extent, const Ranges& ranges);

  // What rows hold changes only between the first of these and the last.
  void begin_update(Undo undo, std::span<const Receipt> journals);
  void set_filled(ExtentId extent, uint64_t granules, uint64_t retired = 0);
  void move_to_row(ExtentId extent, Home to);
  void end_update();

  // Marks on ranges of copies. They are exact, so the caller asks first whether the table has room.
  Ranges marks_on(Mark mark, CopyKey key, Range range = kEverything) const;
  bool is_missing(CopyKey key, Range range) const {
    return !marks(Mark::missing).empty() && !marks_on(Mark::missing, key, range).empty();
  }
  bool can_add(Mark mark, size_t ranges) const;
  void mark_copy(Mark mark, CopyKey key, Ranges ranges);
  bool can_mark_present(CopyKey key, const Ranges& ranges) const;
  void mark_present(CopyKey key, const Ranges& ranges, const Receipt& written);

  // Marks on ranges of the volume. When there are too many, the nearest are joined.
  const Ranges& marks(Mark mark) const { return data_.marks(mark); }
  void set_marks(Mark mark, Ranges ranges);
  void add_marks(Mark mark, Ranges ranges);
  void remove_marks(Mark mark, const Ranges& ranges);
  uint64_t mark_bytes() const;  // that all marks take in the table, beyond encoded_bytes

  // Changes whenever a copy gets or loses a home, or a disk's entry changes.
  uint64_t arrangement() const { return arrangement_; }

  // The version of the commit that will carry a change made now.
  uint64_t next_version() const { return version_ + 1; }
  // The commit that has to be durable before the extent is written at home.
  uint64_t version_needed(ExtentId extent) const { return live_[extent].version_needed; }
  bool has_changes() const {
    return !changed_extents_.empty() || !changed_disks_.empty() || changed_marks_.any();
  }

  Encoder encode_whole(uint64_t more_bytes = 0) const;  // with room for that much more
  Encoder take_changes();                               // starts the next version

 private:
  struct Live {
    uint64_t version_needed = 0;
    uint32_t accesses = 0;
    bool unsynced = false;
    bool sums_in_doubt = false;
    bool changed = false;
  };
  struct Usage {
    Slots slots;
    std::vector<DiskId> hosts;
    size_t copies = 0;
    size_t stale = 0;
    bool changed = false;
  };

  DiskEntry& edit_disk(DiskId disk);
  void list_disks();
  void list_columns();
  void enter_in_column(ExtentId extent, bool entered);
  bool is_in_a_column(DiskId id) const { return has_parity() && disk(id).role == Role::data; }
  Slots& edit_slots(DiskId id) {
    return is_in_a_column(id) ? columns_[disk(id).position].slots : usage_[id].slots;
  }
  uint64_t start_of(Mark mark, CopyKey key) const;
  Ranges& edit_marks(Mark mark);
  size_t spare_ranges() const;
  void set_marks_on(Mark mark, CopyKey key, const Ranges& ranges);
  void unmark_copy(CopyKey key);
  void set_copy(CopyKey key, const Copy& value);
  void note_change(ExtentId extent, bool needed_by_writes);
  void count(const Copy& copy, bool added);

  TableData data_;
  Geometry geometry_;
  uint64_t version_;
  uint64_t arrangement_ = 0;
  std::vector<Live> live_;
  std::vector<Usage> usage_;
  std::vector<Column> columns_;
  std::vector<DiskId> data_disks_;
  std::vector<DiskId> log_disks_;
  std::deque<std::pair<uint64_t, Home>> vacated_;  // with the version that vacates each
  bool has_room_for_a_cache_ = false;
  size_t placed_count_ = 0;
  size_t unsynced_count_ = 0;
  std::vector<ExtentId> changed_extents_;
  std::vector<DiskId> changed_disks_;
  std::bitset<kMarks> changed_marks_;
};

}  // namespace lull
