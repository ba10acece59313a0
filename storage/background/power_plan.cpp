#include "storage/background/power_plan.h"

#include <algorithm>

namespace lull {

PowerPlan plan_power(const Members& members, const Table& table, const Policies& policies,
                     const PolicyChoice& choice) {
  PowerOrders orders = policies.standing_orders();
  policies.make_power(choice)->preview(policies.view(), policies.layout(), orders);

  PowerPlan plan;
  std::vector<double> busy_seconds(members.size());
  const uint64_t extent_bytes = table.extent_bytes();
  for (const Move& move : orders.moves) {
    ++plan.moves;
    plan.move_bytes += extent_bytes;
    for (const DiskId disk : {move.from, move.to}) {
      const DiskModel& model = members[disk].settings().model;
      const uint64_t size = table.disk(disk).areas.size_bytes;
      const double seconds =
          to_seconds(access_time(model, Speed::high, size, {}, {size / 3}, extent_bytes).total());
      busy_seconds[disk] += seconds;
      plan.joules += seconds * (model.at(Speed::high).active_watts - model.at(Speed::high).idle_watts);
    }
  }
  plan.seconds = *std::ranges::max_element(busy_seconds);
  for (const auto& member : members) {
    if (!member->in_service()) continue;
    const Speed speed = orders.disks[member->id()].speed;
    const DiskModel& model = member->settings().model;
    plan.joules += plan.seconds * model.at(member->spindle().speed()).idle_watts;
    if (serves_io(speed) || !member->spindle().can_reach(speed)) continue;
    plan.sleepers.push_back(member->name());
    plan.watts_saved += model.at(member->spindle().speed()).idle_watts - model.at(speed).idle_watts;
  }
  return plan;
}

}  // namespace lull
