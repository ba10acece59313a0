#include "policies/registry.h"

#include "policies/dispatch/bid.h"
#include "policies/dispatch/bid_hybrid.h"
#include "policies/dispatch/deadline.h"
#include "policies/dispatch/fair.h"
#include "policies/dispatch/fifo.h"
#include "policies/layout/mirror.h"
#include "policies/layout/parity.h"
#include "policies/layout/pool.h"
#include "policies/layout/rotate.h"
#include "policies/layout/stripe.h"
#include "policies/power/always_on.h"
#include "policies/power/div.h"
#include "policies/power/logstore.h"
#include "policies/power/offload.h"
#include "policies/power/timeout.h"
#include "policies/power/two_speed.h"

namespace lull {

const Registry& builtin_policies() {
  static const Registry registry{
      .layouts = {stripe_layout(), mirror_layout(), rotate_layout(), pool_layout(), parity_layout()},
      .dispatches = {bid_dispatch(), bid_hybrid_dispatch(), fifo_dispatch(), deadline_dispatch(),
                     fair_dispatch()},
      .powers = {always_on_power(), timeout_power(), offload_power(), two_speed_power(), div_power(),
                 logstore_power()},
  };
  return registry;
}

}  // namespace lull
