// "Workload Shifting: Contention-Insular Disk Arrays for Big Data Systems", by Fengfeng Pan, Yinliang Yue
// and Jin Xiong. One disk at a time is on duty and logs every write, while the others' logs go home.
// With n copies, the disks form n lanes, and each lane has a disk on duty.
#pragma once

#include "storage/policy/registry.h"

namespace lull {

LayoutEntry rotate_layout();

}  // namespace lull
