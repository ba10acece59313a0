#include "storage/store/policies.h"

namespace lull {

Policies::Policies(const Registry& registry, const VolumeSettings& settings, const TableHeader& header,
                   Members& members, const VolumeView& view)
    : registry_(registry), members_(members), view_(view) {
  // The table has the last word on what is fixed at creation.
  const LayoutEntry& entry = registry.layout(header.layout, 0);
  Params params = settings.layout.params;
  for (const ParamSpec& spec : entry.params) {
    if (spec.name == "copies") params.set(spec.name, static_cast<double>(header.copies));
    if (spec.name == "parities") params.set(spec.name, static_cast<double>(header.parities));
  }
  layout_choice_ = {.name = entry.name, .params = complete_params("layout", entry.params, params)};
  layout_ = entry.make(layout_choice_.params);
  set_dispatch(settings.dispatch);
  set_power(settings.power);
}

void Policies::set_dispatch(const PolicyChoice& choice) {
  const DispatchEntry& entry = registry_.dispatch(choice.name);
  const Params params = complete_params("dispatch", entry.params, choice.params);
  tiering_ = entry.make_tiering != nullptr ? entry.make_tiering(params) : nullptr;
  dispatch_choice_ = {.name = entry.name, .params = params};
  members_.set_dispatch([&entry, params] { return entry.make(params); });
}

void Policies::set_power(const PolicyChoice& choice) {
  const PowerEntry& entry = registry_.power(choice.name);
  power_ = make_power(choice);
  power_choice_ = {.name = entry.name, .params = complete_params("power", entry.params, choice.params)};
  for (const auto& member : members_) member->steering().take_order({});
}

std::unique_ptr<PowerPolicy> Policies::make_power(const PolicyChoice& choice) const {
  const PowerEntry& entry = registry_.power(choice.name);
  return entry.make(complete_params("power", entry.params, choice.params));
}

PowerOrders Policies::standing_orders() const {
  PowerOrders orders;
  orders.disks.reserve(members_.size());
  for (const auto& member : members_)
    orders.disks.emplace_back(member->steering().order()).speed = member->spindle().speed();
  return orders;
}

}  // namespace lull
