// Cuts a change to a stopped volume short, ever later, until it gets to its end.
#pragma once

#include "tests/unit/volume_rig.h"

namespace lull {

// Each try starts from the same images and allows `step` more disk operations. `check` gets the reopened
// volume.
template <class Change, class Check>
void cut_short_until_done(VolumeRig& rig, size_t step, Change change, Check check) {
  std::vector<decltype(rig.disks[0]->memory)> images;
  images.reserve(rig.disks.size());
  for (const auto& disk : rig.disks) images.push_back(disk->memory);
  bool finished = false;
  for (size_t operations = 0; !finished; operations += step) {
    CAPTURE(operations);
    const auto left = std::make_shared<size_t>(operations);
    for (size_t disk = 0; disk < images.size(); ++disk) {
      rig.disks[disk]->memory = images[disk];
      rig.disks[disk]->operations_left = left;
    }
    try {
      change(rig);
    } catch (const Refusal&) {
      REQUIRE(*left == 0);
    }
    finished = *left > 0;
    rig.wait(std::chrono::seconds(1));
    for (const auto& disk : rig.disks) disk->operations_left.reset();
    rig.open();
    check();
  }
}

}  // namespace lull
