// Finds the sequential runs among recent requests.
#pragma once

#include <array>

#include "storage/base/types.h"

namespace lull {

class Runs {
 public:
  struct Run {
    VolumeOffset end;
    uint64_t bytes = 0;  // not counting its first request
    uint64_t last_used = 0;
    size_t copy = 0;  // that its reads went to
  };

  Run& follow(VolumeOffset offset, uint64_t length) {
    Run* oldest = runs_.data();
    for (Run& run : runs_) {
      if (run.end == offset && run.last_used > 0) {
        run = {offset + length, run.bytes + length, ++uses_, run.copy};
        return run;
      }
      if (run.last_used < oldest->last_used) oldest = &run;
    }
    return *oldest = {.end = offset + length, .last_used = ++uses_};
  }

 private:
  std::array<Run, 16> runs_{};
  uint64_t uses_ = 0;
};

}  // namespace lull
