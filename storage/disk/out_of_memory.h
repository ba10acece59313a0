// What a disk answers when it gets no memory for a copy of an operation's data.
#pragma once

#include "storage/base/try_allocate.h"
#include "storage/disk/disk.h"

namespace lull {

// The disk is not at fault and nothing was written, so each is an error that leaves the disk in service.
constexpr Error out_of_memory(DiskOp::Kind kind) {
  return kind == DiskOp::Kind::read ? Error::io : Error::no_space;
}

}  // namespace lull
