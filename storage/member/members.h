// The members of a volume, by DiskId. Ids are never reused, so a disk that is missing or has been removed
// has a member too, which is out of service.
#pragma once

#include <vector>

#include "storage/member/member.h"

namespace lull {

class Members {
 public:
  Members(Runtime& runtime, PowerLimits limits);

  size_t size() const { return list_.size(); }
  Member& operator[](DiskId disk) const { return *list_[disk]; }
  auto begin() const { return list_.begin(); }
  auto end() const { return list_.end(); }

  // A member that can do I/O but has no id yet. It must not outlive this.
  std::unique_ptr<Member> open(FoundDisk found);
  Member& add(std::unique_ptr<Member> member);  // with the next id
  // Takes effect at once. Ends when no operation can refer to the old member.
  Task<> replace(DiskId disk, std::unique_ptr<Member> member);

  // Gives each member, and each that comes later, a dispatch policy of its own.
  void set_dispatch(std::function<std::unique_ptr<DispatchPolicy>()> make);

  // `on_failure` is called when a member that has an id fails, before the failed operation returns.
  // `can_spare` says whether the volume would go on without a disk.
  void watch(std::function<void(Member&)> on_failure, std::function<bool(DiskId)> can_spare);
  // Counts the disks that went out of service. A read that was abandoned then may still fill its buffer
  // later, so a reader that sees this change must not trust the buffer or use it again.
  uint64_t failures() const { return shared_.failures; }

 private:
  void equip(Member& member) const;

  Runtime& runtime_;
  Member::Shared shared_;
  std::function<std::unique_ptr<DispatchPolicy>()> make_dispatch_;
  std::vector<std::unique_ptr<Member>> list_;
};

}  // namespace lull
