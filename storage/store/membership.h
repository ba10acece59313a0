// What the loss or the departure of a disk does to the volume.
//
// When a disk fails, the copies that depended on it become stale and the disk is dropped, all before the
// failed operation returns. No client is answered on the strength of the other disks until that change is
// durable. If some data would be left without a copy, the table stays as it is and the volume fails instead.
#pragma once

#include "storage/store/logs.h"
#include "storage/store/sums.h"

namespace lull {

class Membership {
 public:
  Membership(Runtime& runtime, Members& members, Table& table, LogIndex& index, const Redundancy& redundancy,
             Committer& committer, Hosting& hosting, Logs& logs, Sums& sums);

  void watch_members();  // from now on; a start deals with earlier failures itself
  void fail_volume(const std::string& why);

  // After a change to which disks or copies count: commits it, and sets the floors above to work.
  void record_change();
  bool is_recorded() const { return committer_.is_durable(version_needed_); }
  Task<Error> wait_until_recorded();  // Error::io if the volume has failed

  // These change the table in memory only.
  void make_stale(CopyKey key);
  void make_stale(const Redundancy::IsLost& is_lost);
  void distrust(DiskId disk);  // nothing on it is taken for current
  void drop(DiskId disk);      // whose copies have been dealt with
  // Where a replacement is out of service while the disk that it was to replace still works, that one stays.
  void cancel_failed_replacements();

  // For a copy with an unreadable sector, which only a rebuild writes whole. False unless the others have all
  // that it has.
  bool give_up_copy(CopyKey key);
  // Removes the leaving disks that hold nothing any more. True if there was one.
  Task<bool> remove_emptied_disks();

 private:
  void on_failure(Member& member);
  void notify_all();
  bool may_be_removed(DiskId disk) const;
  Task<> take_labels_off(Member& member);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  LogIndex& index_;
  const Redundancy& redundancy_;
  Committer& committer_;
  Hosting& hosting_;
  Logs& logs_;
  Sums& sums_;
  uint64_t version_needed_ = 0;
};

}  // namespace lull
