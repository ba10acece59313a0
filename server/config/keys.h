// The keys of a config file.
#pragma once

#include <string>

#include "input/shape.h"
#include "storage/policy/registry.h"

namespace lull {

Shape config_shape(const Registry& registry);

std::string config_schema(const Registry& registry);  // conf/lull.schema.json

}  // namespace lull
