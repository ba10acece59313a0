// What is known to be damaged in a volume, by volume offset.
#pragma once

#include <string>
#include <vector>

#include "storage/base/types.h"

namespace lull {

struct DamagedRange {
  enum class State : uint8_t {
    lost,         // no disk can give it, so reads get EIO until it is overwritten
    differing,    // its copies differ, and nothing tells which is right
    rolled_back,  // it may read as older data or as zeros, since a loss was accepted
    mended,       // one copy was bad, and has been rewritten from another
  };

  State state = State::lost;
  VolumeOffset offset;
  uint64_t length = 0;
  std::string disk;  // that had the bad copy, if it is mended
};

const char* name_of(DamagedRange::State state);  // "lost", "differing", "rolled-back", "mended"

// The first three states are kept in the table, and come first, each in the order of its offsets. Mended
// ranges are the latest thousand since the server started, oldest first.
using DamageList = std::vector<DamagedRange>;

}  // namespace lull
