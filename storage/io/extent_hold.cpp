#include "storage/io/extent_hold.h"

#include "storage/volume/engine.h"

namespace lull {

Task<> ExtentHold::acquire() {
  co_await take(engine_.locks, locks_);
  co_await take(engine_.claims, claims_);
}

Task<> ExtentHold::take(RangeLocks& from, std::deque<RangeLocks::Lock>& held) {
  const Table& table = engine_.table;
  for (const ExtentId extent : extents_) {
    for (size_t i = 0; i < table.copies(); ++i) {
      held.emplace_back(from, table.key(extent, i), 0, table.header().extent_bytes, Access::exclusive);
    }
  }
  for (RangeLocks::Lock& lock : held) co_await lock;
}

}  // namespace lull
