// What the two-speed policies share: epochs, each disk's utilisation, and when a disk may change speed.
#pragma once

#include <vector>

#include "policies/power/utilisation.h"
#include "storage/policy/power.h"
#include "storage/policy/registry.h"

namespace lull {

// A threshold, as a share of the time that a disk is busy.
ParamSpec utilisation_spec(std::string name, double fallback, std::string help);

class Epochs {
 public:
  explicit Epochs(const Params& params);
  static std::vector<ParamSpec> specs();
  static std::string advise(const PolicyChoice& choice, const VolumeOutline& volume);

  // Ends an epoch and asks for the next. Gives the disks to decide on: those that have a low speed and
  // are not asleep, or none if the epoch is not over.
  std::vector<DiskId> begin(const VolumeView& view, PowerOrders& orders);

  // As of the last epoch. Zero for a disk that has not been seen.
  const Utilisation& utilisation(DiskId disk) const { return disk < disks_.size() ? disks_[disk] : unseen_; }

  // Figure 4, given the disk's utilisation at low speed. Storage lets one disk of a mirror change at a time.
  Speed select_speed(const DiskView& disk, double at_low_speed, Time now) const;

 private:
  Duration length_;
  Duration settling_;
  double go_up_;
  double go_down_;
  Utilisation unseen_;
  std::vector<Utilisation> disks_;  // by DiskId
  std::optional<Time> started_;
  Time end_{};  // of this epoch
};

}  // namespace lull
