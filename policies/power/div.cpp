#include "policies/power/div.h"

#include <algorithm>

#include "policies/power/choices.h"
#include "policies/power/two_speed.h"

namespace lull {
namespace {

class Div final : public TwoSpeed {
 public:
  explicit Div(const Params& params) : TwoSpeed(params), reads_(params) {}

  std::optional<DiskId> read_from(const VolumeView& view, std::span<const DiskId> disks) override {
    return reads_.choose(view, disks, std::ranges::min(disks));
  }

 private:
  Concentrator reads_;
};

}  // namespace

PowerEntry div_power() {
  std::vector<ParamSpec> specs = Epochs::specs();
  specs.push_back(Concentrator::spec());
  return {{.name = "div",
           .summary = "Like two-speed, with the reads sent to one copy",
           .params = specs,
           .advise = Epochs::advise},
          [](const Params& params) -> std::unique_ptr<PowerPolicy> { return std::make_unique<Div>(params); }};
}

}  // namespace lull
