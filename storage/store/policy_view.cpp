#include "storage/store/policy_view.h"

namespace lull {

const DiskView& PolicyView::disk(DiskId disk) const {
  disks_.resize(members_.size());
  DiskView& view = disks_[disk];
  const DiskEntry& entry = table_.disk(disk);
  members_[disk].describe(view);
  view.role = entry.role;
  view.leaving = entry.leaving;
  view.group = entry.group;
  view.slots = table_.slots(disk).count();
  view.free_slots = table_.slots(disk).free();
  view.log_size_bytes = entry.areas.log_bytes;
  view.log_used_bytes = logs_[disk].used_bytes();
  view.awaiting_bytes = logs_.awaiting_bytes(disk);
  return view;
}

}  // namespace lull
