#pragma once

#include "storage/policy/registry.h"

namespace lull {

const Registry& builtin_policies();

}  // namespace lull
