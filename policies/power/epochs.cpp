#include "policies/power/epochs.h"

#include <algorithm>

#include "policies/power/choices.h"

namespace lull {

ParamSpec utilisation_spec(std::string name, double fallback, std::string help) {
  return {.name = std::move(name), .fallback = fallback, .max = 1, .help = std::move(help)};
}

Epochs::Epochs(const Params& params)
    : length_(from_seconds(params.number("epoch_seconds"))),
      settling_(length_ * static_cast<int64_t>(params.count("settle_epochs"))),
      go_up_(params.number("go_up")),
      go_down_(params.number("go_down")),
      unseen_(params.number("smoothing")) {}

std::string Epochs::advise(const PolicyChoice& choice, const VolumeOutline& volume) {
  if (volume.has_low_speed) return "";
  return "power policy " + choice.name + " saves nothing, since no disk's model has the speed `low`";
}

std::vector<ParamSpec> Epochs::specs() {
  return {
      {.name = "epoch_seconds",
       .fallback = 3.0,
       .min = 0.1,
       .max = 600,
       .help = "The time between decisions"},
      {.name = "settle_epochs",
       .type = ParamSpec::Type::count,
       .fallback = 3.0,
       .max = 100,
       .help = "A disk keeps a speed for more than this many epochs"},
      {.name = "smoothing",
       .fallback = 0.875,
       .max = 0.99,
       .help = "The weight of the past in the moving average of utilisation"},
      utilisation_spec("go_up", 0.5, "A disk at low speed goes to high at this utilisation"),
      utilisation_spec("go_down", 0.3, "A disk goes to low speed if it would be no busier than this there")};
}

std::vector<DiskId> Epochs::begin(const VolumeView& view, PowerOrders& orders) {
  const bool early = view.now() < end_;
  if (!early) end_ = view.now() + length_;
  orders.next_decision = end_ - view.now();
  if (early) return {};

  if (!started_) started_ = view.now();
  disks_.resize(view.disk_count(), unseen_);
  std::vector<DiskId> managed;
  for (DiskId id; id < view.disk_count(); ++id) {
    const DiskView& disk = view.disk(id);
    if (!disk.in_service || !disk.model->at(Speed::low).exists) continue;
    disks_[id].observe(disk, view.now());
    if (serves_io(disk.speed)) managed.push_back(id);
  }
  return managed;
}

Speed Epochs::select_speed(const DiskView& disk, double at_low_speed, Time now) const {
  if (disk.changing || now - std::max(disk.speed_since, *started_) <= settling_) return disk.speed;
  if (at_low_speed >= go_up_) return Speed::high;  // first, so that crossed thresholds cannot make it flap
  if (at_low_speed <= go_down_ && reaches(disk, Speed::low)) return Speed::low;
  return disk.speed;
}

}  // namespace lull
