// Evidence that some writes to a disk have completed, which can later tell whether a flush has covered them.
// The table asks for one before it lets anything rely on those writes. It must not outlive its member.
#pragma once

#include "storage/base/types.h"

namespace lull {

class Receipt {
 public:
  // For the disk's first `writes` writes. `flushed_writes` is its running count of those that are durable.
  Receipt(DiskId disk, uint64_t writes, const uint64_t& flushed_writes)
      : disk_(disk), writes_(writes), flushed_writes_(&flushed_writes) {}

  bool is_durable_on(DiskId disk) const { return disk == disk_ && *flushed_writes_ >= writes_; }

 private:
  DiskId disk_;
  uint64_t writes_;
  const uint64_t* flushed_writes_;
};

}  // namespace lull
