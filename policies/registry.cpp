#include "policies/registry.h"

#include "policies/dispatch/fifo.h"

namespace lull {

const Registry& builtin_policies() {
  static const Registry registry{
      .layouts = {},

      .dispatches = {fifo_dispatch()},

      .powers = {},
  };
  return registry;
}

}  // namespace lull
