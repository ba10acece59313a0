#include "policies/registry.h"

namespace lull {

const Registry& builtin_policies() {
  static const Registry registry{
      .layouts = {},

      .dispatches = {},

      .powers = {},
  };
  return registry;
}

}  // namespace lull
