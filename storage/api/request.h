// What a client asks of a volume.
#pragma once

#include "storage/base/buffer.h"
#include "storage/base/types.h"

namespace lull {

struct Request {
  enum class Kind : uint8_t {
    read,
    write,
    zero,  // and trim: both read as zeros afterwards
    flush,
    cache,  // wakes the disks that a read of the range would need
  };

  Kind kind = Kind::read;
  ClientId client;
  VolumeOffset offset;  // any alignment
  uint64_t length = 0;
  // `length` bytes for a write or a read. A read may swap it for another. The engine may keep a
  // reference after it has answered, so do not reuse the memory while it is shared.
  Buffer data;
  bool fua = false;
  bool keep_allocated = false;  // zero: leave no hole
  bool only_if_fast = false;    // zero: Error::unsupported, at once, if it is no faster than writing
  bool is_trim = false;         // zero: rather than wake a disk, it may last only until the server stops

  bool changes_data() const { return kind == Kind::write || kind == Kind::zero; }
};

// A run of the volume that is all data or all hole.
struct Allocation {
  uint64_t length = 0;
  bool hole = false;  // takes no space and reads as zeros
};

}  // namespace lull
