// What the loss of a disk does to the volume. The table changes before the failed operation returns, and
// no client is answered on the strength of the other disks until that change is durable.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "storage/base/error.h"
#include "storage/base/task.h"
#include "storage/format/record.h"

namespace lull {

struct Engine;
class Member;

class Membership {
 public:
  using Doomed = std::function<bool(CopyKey)>;

  explicit Membership(Engine& engine) : engine_(engine) {}

  void on_failure(Member& member);
  // Until the table durably says so of every disk that has failed. Error::io if the volume has.
  Task<Error> wait_until_recorded();
  bool is_recorded() const;
  void record_change();  // of who is in the volume: commits, and sets the mender to work
  void fail_volume(const std::string& why);

  // Whether a copy may have lost writes along with `disk`, which was working until now.
  bool depends_on(DiskId disk, CopyKey key) const;
  // For a copy with an unreadable sector, which only a rebuild writes whole. False if there is no other.
  bool give_up_copy(CopyKey key);
  void make_stale(CopyKey key);
  void make_stale(const Doomed& doomed);
  bool can_spare(DiskId disk) const;
  // Whether every extent, written or not, would still have a disk if the doomed copies were stale.
  bool survives(const Doomed& doomed) const;
  void drop(DiskId disk);  // in the table; its copies are dealt with

  // The disk that has taken the place of one that is leaving.
  std::optional<DiskId> successor(DiskId disk) const;
  // Where a replacement is out of service while the disk that it was to replace still works.
  void hand_back_to_forerunners();

  // Whether the next start may rely on this disk to find the others. The config is edited behind our back,
  // so once the disks that it had are gone, that is the oldest of those that joined.
  bool may_be_listed(DiskId disk) const;

 private:
  Engine& engine_;
  uint64_t version_needed_ = 0;
};

}  // namespace lull
