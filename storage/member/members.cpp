#include "storage/member/members.h"

namespace lull {

Members::Members(Runtime& runtime, PowerLimits limits)
    : runtime_(runtime),
      shared_{.power_limits = limits,
              .spin_ups = {runtime.loop(), limits.max_spin_ups > 0 ? limits.max_spin_ups : kMaxDisks}} {}

std::unique_ptr<Member> Members::open(FoundDisk found) {
  return std::make_unique<Member>(runtime_, shared_, std::move(found));
}

Member& Members::add(std::unique_ptr<Member> member) {
  member->id_ = DiskId(size());
  member->has_id_ = true;
  equip(*member);
  return *list_.emplace_back(std::move(member));
}

Task<> Members::replace(DiskId disk, std::unique_ptr<Member> member) {
  const Member& old = *list_[disk];
  ensure(!old.in_service(), "only a member that is out of service is replaced");
  member->id_ = disk;
  member->has_id_ = true;
  member->inherit_counters(old);
  equip(*member);
  std::swap(list_[disk], member);
  co_await runtime_.operations().wait_for_earlier();
}

void Members::watch(std::function<void(Member&)> on_failure, std::function<bool(DiskId)> can_spare) {
  shared_.on_failure = std::move(on_failure);
  shared_.can_spare = std::move(can_spare);
}

void Members::set_dispatch(std::function<std::unique_ptr<DispatchPolicy>()> make) {
  make_dispatch_ = std::move(make);
  for (const auto& member : list_) equip(*member);
}

void Members::equip(Member& member) const {
  if (make_dispatch_ && member.queue_) member.queue_->set_policy(make_dispatch_());
}

}  // namespace lull
