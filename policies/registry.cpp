#include "policies/registry.h"

#include "policies/dispatch/bid.h"
#include "policies/dispatch/bid_hybrid.h"
#include "policies/dispatch/deadline.h"
#include "policies/dispatch/fair.h"
#include "policies/dispatch/fifo.h"

namespace lull {

const Registry& builtin_policies() {
  static const Registry registry{
      .layouts = {},

      .dispatches = {bid_dispatch(), bid_hybrid_dispatch(), fifo_dispatch(), deadline_dispatch(),
                     fair_dispatch()},

      .powers = {},
  };
  return registry;
}

}  // namespace lull
