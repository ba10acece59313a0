// Remembers which clients have yet to be told that answered writes may have been lost. The only way to tell
// them is to fail a flush. Each client that was attached at the time is told once, and if none was, the next
// one is.
#pragma once

#include <set>
#include <utility>

#include "storage/base/types.h"

namespace lull {

class LostWrites {
 public:
  void attach(ClientId client) { attached_.insert(client); }
  void detach(ClientId client) {
    attached_.erase(client);
    untold_.erase(client);
    told_.erase(client);
  }

  // While the volume has failed.
  void note_failed_flush(ClientId client) {
    if (attached_.contains(client)) told_.insert(client);
    anyone_told_ = true;
  }
  // When it goes on.
  void end_failure(bool writes_at_risk) {
    for (const ClientId client : attached_) {
      if (writes_at_risk && !told_.contains(client)) untold_.insert(client);
    }
    nobody_knows_ |= writes_at_risk && !anyone_told_;
    told_.clear();
    anyone_told_ = false;
  }

  // Whether this flush has to fail, after which the client counts as told.
  bool must_tell(ClientId client) {
    const bool is_untold = untold_.erase(client) > 0;
    return std::exchange(nobody_knows_, false) || is_untold;
  }

 private:
  std::set<ClientId> attached_;
  std::set<ClientId> told_;
  std::set<ClientId> untold_;
  bool anyone_told_ = false;
  bool nobody_knows_ = false;
};

}  // namespace lull
