#include "storage/background/reservations.h"

namespace lull {

constexpr Duration kReservationKept = std::chrono::milliseconds(500);

Reservations::Reservations(Runtime& runtime, Members& members, const Committer& committer, DataPath& data,
                           const Logs& logs, const Policies& policies, const Replayer& replayer,
                           const Copier& copier)
    : runtime_(runtime),
      members_(members),
      committer_(committer),
      data_(data),
      logs_(logs),
      policies_(policies),
      replayer_(replayer),
      copier_(copier) {}

void Reservations::renew() {
  lapse_at_ = runtime_.now() + kReservationKept;
  update();
}

void Reservations::update() {
  const LayoutPolicy& layout = policies_.layout();
  if (!layout.has_stages()) return;
  const bool in_force = runtime_.now() < lapse_at_ && runtime_.running() && !committer_.client_waits() &&
                        !replayer_.is_urgent() && !copier_.is_busy();
  for (const auto& member : members_) {
    const DiskId disk = member->id();
    const bool reserved = layout.reserves(disk);
    const bool newly = reserved && !member->steering().reserved();
    member->steering().set_reserved(reserved);
    member->pause_background(reserved && in_force);
    // The disk that logs next gets ready, so that its first write needs no seek.
    if (newly && in_force && member->awake() && !layout.on_duty(disk))
      data_.seek_to_log(disk, logs_[disk].head()).detach();
  }
}

}  // namespace lull
