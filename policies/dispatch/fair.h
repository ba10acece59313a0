// A sorted queue for each client, served round robin a few operations at a time: the BID paper's CFQ.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

DispatchEntry fair_dispatch();

}  // namespace lull
