#include <algorithm>

#include "tools/benchmarks/driver/runs.h"
#include "tools/replay/virtual_volume.h"

namespace lull {
namespace {

constexpr Duration kGiveUp = std::chrono::hours(48);

double joules(const VolumeStatus& status) {
  double sum = 0;
  for (const DiskStatus& disk : status.disks) sum += disk.energy.joules;
  return sum;
}

std::vector<double> copies_on_awake_disks(const VolumeStatus& status) {
  std::vector<double> copies;
  for (const DiskStatus& disk : status.disks) {
    if (serves_io(disk.speed) || disk.changing) {
      copies.push_back(static_cast<double>(disk.used_bytes) / static_cast<double>(status.extent_bytes));
    }
  }
  return copies;
}

}  // namespace

Figures run_migration(const Config& config, size_t awake) {
  VirtualVolume pool(config);
  PolicyChoice capped{.name = "offload"};
  capped.params.set("awake", static_cast<double>(awake));
  const PowerPlan plan = pool.admin().plan_power(capped);
  const VolumeStatus before = pool.admin().status();

  pool.admin().set_power(capped);
  VolumeStatus after = before;
  while (copies_on_awake_disks(after).size() > awake) {
    if (after.uptime > kGiveUp) throw std::runtime_error("the disks did not go to sleep within two days");
    pool.loop().run_until(pool.loop().now() + std::chrono::seconds(1));
    after = pool.admin().status();
  }
  const auto [least, most] = std::ranges::minmax(copies_on_awake_disks(after));
  return {{"moves", static_cast<double>(after.moved_copies)},
          {"seconds", to_seconds(after.uptime - before.uptime)},
          {"joules", joules(after) - joules(before)},
          {"planned_moves", static_cast<double>(plan.moves)},
          {"planned_seconds", plan.seconds},
          {"planned_joules", plan.joules},
          {"least_copies", least},
          {"most_copies", most}};
}

}  // namespace lull
