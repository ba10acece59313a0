// What a seed picks: policies from the registry with random params, disks and geometry.
#pragma once

#include <deque>

#include "storage/policy/registry.h"
#include "tests/sim/drive.h"

namespace lull::sim {

struct Options {
  std::string layout;  // empty for any
  std::string dispatch;
  std::string power;
  // Terabyte disks and extents of 1 to 64 MiB. Otherwise all is tiny, so that a short run fills logs and
  // disks.
  bool real_geometry = false;
};

struct Scenario {
  VolumeSettings settings;
  std::deque<Drive> drives;
};

Scenario pick_scenario(Random& random, const Registry& registry, const Options& options);
Drive pick_drive(Random& random, size_t number, Role role, const VolumeSettings& settings,
                 const Options& options);
PolicyChoice pick_dispatch(Random& random, const Registry& registry, const Options& options);
PolicyChoice pick_power(Random& random, const Registry& registry, const Options& options);
std::string describe(const PolicyChoice& choice);

}  // namespace lull::sim
