// A dry run of a power policy: what it would move and put to sleep if it were set now. Changes nothing.
#pragma once

#include "storage/store/policies.h"
#include "storage/table/table.h"

namespace lull {

PowerPlan plan_power(const Members& members, const Table& table, const Policies& policies,
                     const PolicyChoice& choice);

}  // namespace lull
