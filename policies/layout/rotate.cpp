#include "policies/layout/rotate.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/error.h"
#include "storage/base/refuse.h"
#include "storage/policy/layout.h"

namespace lull {
namespace {

constexpr Duration kSealWhenIdle = std::chrono::seconds(5);
constexpr uint64_t kExtentBytes = 16 * kMiB;  // a sequential read changes disk this seldom

// The next disk is called this long before its duty, to end what it is doing and find its log.
constexpr Duration kNotice = std::chrono::milliseconds(50);

struct Lane {
  std::vector<DiskId> disks;
  std::optional<DiskId> duty;
  std::optional<DiskId> called;
  uint64_t logged_bytes = 0;  // in this turn of duty
  Time duty_since{};
  size_t placed = 0;
};

class Rotate final : public LayoutPolicy {
 public:
  explicit Rotate(const Params& params)
      : transform_(params.choice("transform")),
        seal_bytes_(params.count("seal_bytes")),
        lanes_(params.count("copies")) {}

  LayoutShape shape(size_t data_disks) const override {
    if (data_disks < lanes_.size()) {
      refuse_input("layout.copies: {} copies need as many data disks, not {}", lanes_.size(), data_disks);
    }
    return {.copies = lanes_.size(), .min_extent_bytes = kExtentBytes, .log_share = 0.25};
  }

  uint64_t capacity(std::span<const DiskRoom> disks) const override {
    std::vector<uint64_t> slots(lanes_.size());
    for (size_t i = 0; i < disks.size(); ++i) slots[i % slots.size()] += disks[i].slots;
    return std::ranges::min(slots);
  }

  Homes place(const VolumeView& view, ExtentId /*extent*/) override {
    list_disks(view);
    Homes homes;
    for (Lane& lane : lanes_) homes.push_back(home_in(view, lane));
    return homes;
  }

  std::optional<DiskId> log_for(const VolumeView& view, DiskId home, uint64_t bytes) override {
    list_disks(view);
    const auto lane = std::ranges::find_if(
        lanes_, [&](const Lane& each) { return std::ranges::count(each.disks, home) > 0; });
    if (lane == lanes_.end()) return std::nullopt;
    shift_if_due(view, *lane);
    lane->logged_bytes += bytes + kPageBytes;
    last_write_ = view.now();
    return lane->duty;
  }

  std::vector<DiskId> homes_logged_by(const VolumeView& /*view*/, DiskId host) const override {
    for (const Lane& lane : lanes_) {
      if (lane.duty == host) return lane.disks;
    }
    return {};
  }

  bool replays(const VolumeView& view, DiskId host) const override {
    return transform_ != "off" && (!on_duty(host) || view.now() - last_write_ >= kSealWhenIdle);
  }

  bool has_stages() const override { return true; }
  bool on_duty(DiskId disk) const override { return std::ranges::count(lanes_, disk, &Lane::duty) > 0; }
  bool reserves(DiskId disk) const override {
    return on_duty(disk) || std::ranges::count(lanes_, disk, &Lane::called) > 0;
  }

 private:
  void list_disks(const VolumeView& view) {
    const std::span<const DiskId> disks = view.data_disks();
    if (std::ranges::equal(disks, listed_)) return;
    listed_.assign(disks.begin(), disks.end());
    std::ranges::fill(lanes_, Lane());
    for (size_t i = 0; i < disks.size(); ++i) lanes_[i % lanes_.size()].disks.push_back(disks[i]);
  }

  // `basic` keeps a new extent on the disk that logs it. `enhanced` deals them out to the others.
  DiskId home_in(const VolumeView& view, Lane& lane) const {
    const auto has_room = [&](DiskId disk) {
      return view.disk(disk).in_service && view.disk(disk).free_slots > 0;
    };
    if (lane.duty) shift_if_due(view, lane);
    if (transform_ == "basic" && lane.duty && has_room(*lane.duty)) return *lane.duty;
    for (size_t tried = 0; tried < lane.disks.size(); ++tried) {
      const DiskId disk = lane.disks[lane.placed++ % lane.disks.size()];
      if (disk != lane.duty && has_room(disk)) return disk;
    }
    return lane.duty.value_or(lane.disks.front());
  }

  // Lower is better. A sleeping disk is left asleep while an awake one has room in its log.
  static int unfitness(const DiskView& disk) {
    if (!disk.in_service) return 3;
    if (disk.log_used_bytes > disk.log_size_bytes / 8 * 7) return 2;
    return disk.awake() ? 0 : 1;
  }

  // The first in turn of the fittest, which is the one on duty only if no other is as fit.
  static DiskId next_in_turn(const VolumeView& view, const Lane& lane) {
    std::vector<DiskId> turn = lane.disks;
    if (lane.duty) std::ranges::rotate(turn, std::ranges::find(turn, *lane.duty) + 1);
    return std::ranges::min(turn, {}, [&](DiskId disk) { return unfitness(view.disk(disk)); });
  }

  void shift_if_due(const VolumeView& view, Lane& lane) const {
    if (lane.duty) {
      const DiskView& duty = view.disk(*lane.duty);
      const uint64_t seal_bytes = std::min(seal_bytes_, duty.log_size_bytes / 4);
      // One that is spinning up keeps its duty, or each write would wake another.
      const int unfit = unfitness(duty);
      const bool stays = unfit == 0 || (unfit == 1 && unfitness(view.disk(next_in_turn(view, lane))) > 0);
      if (stays && lane.logged_bytes < seal_bytes) return call_next_if_due(view, lane, seal_bytes);
    }
    lane.duty = next_in_turn(view, lane);
    lane.called.reset();
    lane.logged_bytes = 0;
    lane.duty_since = view.now();
  }

  // With two disks, that would leave none for the transform.
  static void call_next_if_due(const VolumeView& view, Lane& lane, uint64_t seal_bytes) {
    if (lane.called || lane.disks.size() < 3 || lane.logged_bytes < seal_bytes / 2) return;
    const double left =
        static_cast<double>(seal_bytes - lane.logged_bytes) / static_cast<double>(lane.logged_bytes);
    if (left * to_seconds(view.now() - lane.duty_since) <= to_seconds(kNotice))
      lane.called = next_in_turn(view, lane);
  }

  std::string transform_;
  uint64_t seal_bytes_;
  std::vector<Lane> lanes_;
  std::vector<DiskId> listed_;
  Time last_write_{};
};

}  // namespace

LayoutEntry rotate_layout() {
  using Type = ParamSpec::Type;
  return {
      {.name = "rotate",
       .summary = "One disk at a time logs all writes, while the others' logs go home",
       .params = {{.name = "copies",
                   .type = Type::count,
                   .fallback = 1.0,
                   .min = 1,
                   .max = kMaxCopies,
                   .help = "Copies of each extent. Fixed when the volume is created"},
                  {.name = "transform",
                   .type = Type::choice,
                   .fallback = std::string("enhanced"),
                   .choices = {"enhanced", "basic", "off"},
                   .help = "A new extent's home is on another disk than the one that logged it (`enhanced`), "
                           "or on that disk (`basic`). "
                           "`off` holds records until the logs are full or a drain is asked"},
                  {.name = "seal_bytes",
                   .type = Type::bytes,
                   .fallback = double{32 * kMiB},
                   .min = kPageBytes,
                   .max = kTiB,
                   .help = "Duty moves on when this much has been logged, or a quarter of the log"}}},
      [](const Params& params) -> std::unique_ptr<LayoutPolicy> { return std::make_unique<Rotate>(params); }};
}

}  // namespace lull
