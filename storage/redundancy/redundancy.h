// Answers every question about redundancy: what can still be read, what the volume can do without, and where
// a copy or a record may go without two copies coming to depend on one disk. It changes nothing and does no
// I/O.
//
// A copy depends on its home and on the disks whose logs take records for that home. No two copies of an
// extent may depend on the same disk, so n copies survive any n - 1 deaths wherever their records are.
//
// With m parities an extent has m + 1 copies of its records, and all of the above holds for those. Beneath
// them lies one share of a row, which can be read while no more than m of the row's shares are unknown.
#pragma once

#include <map>

#include "storage/table/committer.h"

namespace lull {

// The same as Redundancy::fatal_losses, for a start that has not chosen its table yet.
inline size_t fatal_losses(const TableHeader& header) { return header.copies; }

class Redundancy final : public LossTolerance {
 public:
  using IsLost = std::function<bool(CopyKey)>;

  Redundancy(const Members& members, const Table& table, const LogIndex& index)
      : members_(members), table_(table), index_(index) {}

  size_t copies_per_extent() const { return table_.header().copies; }
  bool has_parity() const { return table_.has_parity(); }

  // Without redundancy there are no copies that could differ, and none to mend another from.
  bool is_redundant() const { return copies_per_extent() > 1; }
  // Whether a crash during a write at home can leave copies, or data and their sums or the cache, at odds.
  bool needs_write_intent() const {
    return is_redundant() || table_.header().checksums || table_.has_room_for_a_cache() ||
           table_.header().cache_nonce != 0;
  }
  size_t fatal_losses() const override { return lull::fatal_losses(table_.header()); }

  // What can be read. These are about placed extents.

  // Whether the copy is current and within reach.
  bool usable(CopyKey key) const {
    return !table_.copy(key).stale && members_[table_.copy(key).disk].in_service();
  }
  Homes disks_behind(CopyKey key) const;  // that a read of what it has at home goes to

  // The copies to read from. If they may differ, the one to go by comes first, and one that lags is left out
  // unless there is no other.
  CopyKeys sources(ExtentId extent) const;
  bool is_only_source(CopyKey key) const;
  // Whether a copy would be left, and nothing would be missing from what is left that is not missing now.
  bool is_readable_without(ExtentId extent, const IsLost& is_lost) const;
  // A stale copy that is better than nothing, for an extent without a source.
  std::optional<CopyKey> last_resort(ExtentId extent) const;
  // Whether a start after a crash would trust this copy, so that a write that it has may be answered.
  bool vouches_for_writes(CopyKey key) const;
  // Whether a copy may lack answered writes that another of the same extent has.
  bool may_be_behind(CopyKey key, CopyKey other) const;
  bool awaits_resync(ExtentId extent) const;  // a disk in service has a stale copy of it

  // What the volume can do without.

  // Whether a copy may have lost writes along with `disk`, which was working until now.
  bool depends_on(DiskId disk, CopyKey key) const;
  // Whether every extent, written or not, would still have a disk if those copies were lost, and that disk.
  bool survives(const IsLost& is_lost, std::optional<DiskId> without = std::nullopt) const;
  bool can_spare(DiskId disk) const override;

  // With parity. The first is a part of `survives`. The second counts the columns that would have no disk,
  // and the third gives the ranges of the volume that could not be worked out.
  bool rows_survive(std::optional<DiskId> without) const;
  size_t columns_out(const std::function<bool(DiskId)>& is_out = [](DiskId /*disk*/) { return false; }) const;
  Ranges undecodable(std::optional<DiskId> without = std::nullopt) const;

  // Where more columns are out or erased than there are parities, counted from the start of the first row. No
  // data may be put there.
  Ranges unprotected() const;

  // Where things may go.

  // Whether `disk` may be the home of a copy, beside the extent's copies on `others`. Room is not considered.
  bool may_hold(DiskId disk, CopyKey key, const Homes& others) const;
  // Whether the log of `host` may take records for `home`.
  bool may_host(DiskId host, DiskId home) const;
  bool share_extents(DiskId first, DiskId second) const;

 private:
  bool lags(CopyKey key) const { return members_[table_.copy(key).disk].steering().lagging(); }
  // Unless the layout is elastic, a data disk holds only copy `lane` of the extents of its set.
  size_t lane_of(DiskId disk) const {
    return has_parity() ? table_.disk(disk).group : table_.disk(disk).position % copies_per_extent();
  }
  size_t set_of(DiskId disk) const { return table_.disk(disk).position / copies_per_extent(); }
  std::vector<Ranges> lacking_by_column(std::optional<DiskId> without) const;
  bool takes_new_data_without(DiskId disk) const;
  bool are_independent(DiskId first, DiskId second) const;
  bool keeps_copies_apart(DiskId host, DiskId home) const;

  const Members& members_;
  const Table& table_;
  const LogIndex& index_;
  // Answers of keeps_copies_apart, which looks at every extent, for one arrangement of the table.
  mutable std::map<std::pair<DiskId, DiskId>, bool> verdicts_;
  mutable uint64_t verdicts_arrangement_ = 0;
};

}  // namespace lull
