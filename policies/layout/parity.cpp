#include "policies/layout/parity.h"

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/policy/layout.h"

namespace lull {
namespace {

// Records wait for a pause in the writes or for a backlog, so that they go home in long runs.
constexpr Duration kPause = std::chrono::seconds(1);
constexpr uint64_t kBacklogsInALog = 4;

// A disk's group is zero if it holds data, or else which parity it holds.
class Parity final : public LayoutPolicy {
 public:
  explicit Parity(const Params& params) : parities_(params.count("parities")) {}

  LayoutShape shape(size_t data_disks) const override {
    if (data_disks <= parities_) {
      refuse_input("layout.parities is {}, which needs at least {} disks with the role \"data\", not {}",
                   parities_, parities_ + 1, data_disks);
    }
    return {.copies = parities_ + 1, .has_parity = true};
  }

  void assign_groups(std::span<DiskRoom> disks, size_t first_new) const override {
    for (size_t parity = parities_; parity > 0 && first_new == 0; --parity) {
      const auto largest = std::max_element(disks.rbegin(), disks.rend(), [](DiskRoom a, DiskRoom b) {
        return std::pair(a.group == 0, a.slots) < std::pair(b.group == 0, b.slots);
      });
      largest->group = static_cast<uint16_t>(parity);
    }
  }

  uint64_t capacity(std::span<const DiskRoom> disks) const override {
    uint32_t rows = UINT32_MAX;
    for (const DiskRoom& disk : disks) rows = disk.group > 0 ? std::min(rows, disk.slots) : rows;
    uint64_t extents = 0;
    for (const DiskRoom& disk : disks) extents += disk.group == 0 ? std::min(rows, disk.slots) : 0;
    return extents;
  }

  // The data disks lie end to end, so that a file is on one disk or two. Storage adds the parity disks.
  Homes place(const VolumeView& view, ExtentId extent) override {
    uint64_t end = 0;
    for (const DiskId disk : view.data_disks()) {
      end += view.disk(disk).slots;
      if (extent < end) return view.disk(disk).in_service ? Homes{disk} : Homes();
    }
    return {};
  }

  size_t lane_of(const VolumeView& view, size_t place) const override {
    return view.disk(view.data_disks()[place]).group;
  }

  std::optional<DiskId> log_for(const VolumeView& view, DiskId home, uint64_t /*bytes*/) override {
    last_write_ = view.now();
    const std::span<const DiskId> logs = view.log_disks();
    for (size_t i = 0; i < logs.size(); ++i) {
      const DiskId host = logs[(view.disk(home).group + i) % logs.size()];
      if (view.can_host(host, home)) return host;
    }
    return home;
  }

  bool replays(const VolumeView& view, DiskId host) const override {
    const DiskView& disk = view.disk(host);
    return view.now() - last_write_ >= kPause || disk.log_used_bytes >= disk.log_size_bytes / kBacklogsInALog;
  }

 private:
  size_t parities_;
  Time last_write_{};
};

}  // namespace

LayoutEntry parity_layout() {
  return {
      {.name = "parity",
       .summary = "Disks of any sizes, with parity on the largest; a read uses one disk",
       .params = {{.name = "parities",
                   .type = ParamSpec::Type::count,
                   .fallback = 1.0,
                   .min = 1,
                   .max = 2,
                   .help = "How many disks may fail. Fixed when the volume is created"}}},
      [](const Params& params) -> std::unique_ptr<LayoutPolicy> { return std::make_unique<Parity>(params); }};
}

}  // namespace lull
