#pragma once

#include "input/shape.h"

namespace lull {

Shape disk_shape();  // an entry of a config's `disks`

// The same as the admin API takes it: always an object, and never with commands to run.
Shape joining_disk_shape();

}  // namespace lull
