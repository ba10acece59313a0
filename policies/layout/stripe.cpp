#include "policies/layout/stripe.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/error.h"
#include "storage/base/refuse.h"

namespace lull {
namespace {

constexpr Duration kSealWhenIdle = std::chrono::seconds(5);

// The Workload Shifting paper's baseline: every disk logs, and is replayed while it does.
class LoggedStripe final : public StripeLayout {
 public:
  explicit LoggedStripe(const Params& params)
      : StripeLayout(1),
        transforms_(params.choice("transform") == "on"),
        seal_bytes_(params.count("seal_bytes")) {}

  std::optional<DiskId> log_for(const VolumeView& view, DiskId home, uint64_t bytes) override {
    last_write_ = view.now();
    if (view.disk(home).awaiting_bytes == 0 && !is_logging(view)) unsealed_bytes_ = 0;
    unsealed_bytes_ += bytes;
    return home;
  }

  bool replays(const VolumeView& view, DiskId /*host*/) const override {
    return transforms_ && (unsealed_bytes_ >= seal_bytes_ || view.now() - last_write_ >= kSealWhenIdle);
  }

 private:
  static bool is_logging(const VolumeView& view) {
    return std::ranges::any_of(view.data_disks(),
                               [&](DiskId disk) { return view.disk(disk).awaiting_bytes > 0; });
  }

  bool transforms_;
  uint64_t seal_bytes_;
  uint64_t unsealed_bytes_ = 0;  // since the logs were last empty
  Time last_write_{};
};

std::unique_ptr<LayoutPolicy> make(const Params& params) {
  if (params.flag("log")) return std::make_unique<LoggedStripe>(params);
  return std::make_unique<StripeLayout>(1);
}

}  // namespace

LayoutShape StripeLayout::shape(size_t data_disks) const {
  if (data_disks % copies_ != 0) {
    refuse_input(
        "layout: {} copies need a multiple of {} data disks, not {}; change the disks or "
        "layout.copies, or use the layout \"pool\"",
        copies_, copies_, data_disks);
  }
  return {.copies = copies_, .stripe_sets = data_disks / copies_};
}

uint64_t StripeLayout::capacity(std::span<const DiskRoom> disks) const {
  return uint64_t{std::ranges::min(disks, {}, &DiskRoom::slots).slots} * (disks.size() / copies_);
}

Homes StripeLayout::place(const VolumeView& view, ExtentId extent) {
  const std::span<const DiskId> disks = view.data_disks();
  const std::span<const DiskId> set = disks.subspan(extent % (disks.size() / copies_) * copies_, copies_);
  return {set.begin(), set.end()};
}

LayoutEntry stripe_layout() {
  using Type = ParamSpec::Type;
  return {{.name = "stripe",
           .summary = "One copy, striped over the disks",
           .params = {{.name = "log",
                       .type = Type::flag,
                       .fallback = false,
                       .help = "Log every write on its own disk first: the baseline for `rotate`"},
                      {.name = "transform",
                       .type = Type::choice,
                       .fallback = std::string("on"),
                       .choices = {"on", "off"},
                       .help = "With `log`: `off` holds records until the logs are full or a drain is asked"},
                      {.name = "seal_bytes",
                       .type = Type::bytes,
                       .fallback = double{32 * kMiB},
                       .min = kPageBytes,
                       .max = kTiB,
                       .help = "With `log`: replay starts when this much has been logged"}}},
          make};
}

}  // namespace lull
