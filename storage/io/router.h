// Asks the policies whether a write goes home or to a log, and keeps background work off the disks that
// the layout has reserved.
#pragma once

#include <memory>

#include "storage/api/status.h"
#include "storage/base/task.h"
#include "storage/format/record.h"
#include "storage/policy/dispatch.h"
#include "storage/policy/params.h"
#include "storage/table/geometry.h"

namespace lull {

struct Engine;
struct DispatchEntry;
class Member;

class Router {
 public:
  Router(Engine& engine, const PolicyChoice& dispatch);

  const PolicyChoice& dispatch() const { return dispatch_; }
  void set_dispatch(const PolicyChoice& choice);
  void equip(Member& member) const;  // with a dispatch policy of its own

  // Once for each client write: whether tiering wants it on a `log` disk.
  bool is_tiered(const Cause& write);
  // The log for a write to a usable copy; none for its home. The caller holds the range's lock.
  std::optional<DiskId> route(CopyKey key, const Piece& piece, uint64_t data_bytes, bool tiered);
  bool keeps_records_on(DiskId host) const;

  void update_holds();

 private:
  std::optional<DiskId> ask_policies(Member& home, uint64_t data_bytes, bool tiered);
  Task<> move_head_to_log(Member& member);

  Engine& engine_;
  const DispatchEntry* entry_ = nullptr;
  PolicyChoice dispatch_;
  std::unique_ptr<WriteTiering> tiering_;
  Time holds_end_{};
};

}  // namespace lull
