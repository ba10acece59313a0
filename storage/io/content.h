// What a copy reads as: its live records, over its filled granules, over zeros. Callers hold its lock.
#pragma once

#include <span>

#include "storage/api/status.h"
#include "storage/base/error.h"
#include "storage/base/task.h"
#include "storage/table/geometry.h"

namespace lull {

struct Engine;

using CopyKeys = absl::InlinedVector<CopyKey, 4>;
using CopySet = uint8_t;  // a bit for each copy of one extent
static_assert(kMaxCopies <= 8);

struct ReadStyle {
  Cause cause;
  bool background = false;
  bool uncached = false;
};

// The granules that may hold anything but a hole.
uint64_t content_granules(const Engine& engine, CopyKey key);
// The disks that a read of the piece would go to.
Homes disks_to_read(const Engine& engine, CopyKey key, const Piece& piece);
// The usable copies, the one to believe first if they differ. None that lags, if there is another.
CopyKeys copies_to_believe(const Engine& engine, ExtentId extent);

Task<Error> read_copy(Engine& engine, CopyKey key, Piece piece, Buffer out, ReadStyle style);
// From the first source that can give it, in ever smaller parts if none can. Adds those that fail to `bad`.
Task<Error> read_any(Engine& engine, CopyKeys sources, Piece piece, Buffer out, ReadStyle style,
                     CopySet& bad);

}  // namespace lull
