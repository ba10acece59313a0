// What a replay looked like over time, in bounded memory however long it runs.
#pragma once

#include <vector>

#include "storage/base/random.h"
#include "tools/replay/player.h"
#include "tools/replay/virtual_volume.h"

namespace lull {

struct Timeline {
  // Totals at the end of an interval. The first sample is the start.
  struct Sample {
    Time time{};
    uint64_t answers = 0;
    uint64_t bytes = 0;
    double latency_seconds = 0;
    Duration longest{};  // in this interval alone
    std::vector<EnergyUse> disks;
  };
  struct Access {
    Time time{};
    DiskId disk;
    DiskOffset offset;
  };

  std::vector<Sample> samples;
  std::vector<Access> accesses;  // a uniform sample of the disks' operations
};

class TimelineRecorder {
 public:
  explicit TimelineRecorder(VirtualVolume& volume);

  void answered(const Answer& answer);
  void accessed(DiskId disk, DiskOffset offset);
  Timeline finish();

 private:
  void take_sample();
  void tick();

  VirtualVolume& volume_;
  Time start_;
  Duration interval_ = std::chrono::milliseconds(10);
  Timer timer_;
  Timeline timeline_;
  Timeline::Sample running_;
  uint64_t accesses_ = 0;
  Random random_{1};
};

}  // namespace lull
