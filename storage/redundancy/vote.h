// Decides, from what several copies gave for one range, what the volume holds there.
#pragma once

#include <span>
#include <vector>

#include "storage/base/buffer.h"
#include "storage/base/ranges.h"

namespace lull {

// All ranges here count from the start of the extent, and each buffer holds the range that is voted on.
struct Ballot {
  Buffer data;
  Ranges bad;         // it could not give these
  Ranges unverified;  // it has no checksums for these
};

struct Verdict {
  Buffer data;                // undefined where it is lost or differing
  Ranges lost;                // no copy gave it
  Ranges differing;           // as many copies say one thing as another
  std::vector<Ranges> wrong;  // by ballot: bad or outvoted, and in `data`
};

// Page by page. Bytes that match a checksum beat those that have none, and then the majority wins.
Verdict vote(std::span<const Ballot> ballots, Range range);

}  // namespace lull
