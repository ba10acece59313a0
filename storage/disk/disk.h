// The outside world, as the engine sees it. Emulation, alignment and faults are wrappers of this.
#pragma once

#include <absl/container/inlined_vector.h>

#include "storage/base/buffer.h"
#include "storage/base/error.h"
#include "storage/base/task.h"
#include "storage/base/types.h"

namespace lull {

struct DiskOp {
  enum class Kind : uint8_t {
    read,
    write,
    zero,     // reads as zeros afterwards, with space set aside for writing it where the disk can
    discard,  // a hint that the range is not needed; its contents become undefined
    flush,    // makes durable every write and zero that completed before it began
  };

  Kind kind = Kind::read;
  DiskOffset offset;  // any alignment
  uint64_t length = 0;
  absl::InlinedVector<Buffer, 1> data;  // for a read or a write: `length` bytes in all
};

struct DiskTraits {
  uint64_t size_bytes = 0;
  uint32_t sector_bytes = 512;  // a power cut leaves each sector whole, old or new
  bool zeroes_fast = false;     // `zero` does not transfer the bytes
  bool cached = false;          // behind the kernel's page cache, which orders the real I/O itself
};

class Disk {
 public:
  virtual ~Disk() = default;
  virtual DiskTraits traits() const = 0;

  // Runs on the engine thread and completes through Loop::post, or at once. The caller keeps the disk
  // and `op` alive until then, however long that is. Operations in flight together may take effect in
  // any order; the engine never overlaps the bytes of a write with another write.
  virtual Task<Error> perform(const DiskOp& op) = 0;
};

}  // namespace lull
