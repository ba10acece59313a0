// A pool's policies on a table with no storage behind it: moves and changes of speed happen at once.
#pragma once

#include <doctest/doctest.h>

#include <algorithm>
#include <set>

#include "policies/layout/pool.h"
#include "policies/power/pool_controller.h"

namespace lull::test {

inline Params params_of(const Params::Values& values) {
  Params params;
  for (const auto& [name, value] : values) params.set(name, value);
  return params;
}

class PoolRig final : public VolumeView {
 public:
  // With no count of extents, the volume has all that fit.
  PoolRig(const std::vector<uint32_t>& slots, const Params::Values& values,
          std::optional<size_t> extents = {})
      : layout(complete_params("layout", pool_layout().params, params_of(values))),
        copies_(layout.shape(slots.size()).copies) {
    add_disks(slots);
    grow(extents.value_or(capacity()));
  }

  void add_disks(const std::vector<uint32_t>& slots) {
    std::vector<DiskRoom> all = rooms();
    const size_t first_new = all.size();
    for (const uint32_t each : slots) all.push_back({.slots = each});
    layout.assign_groups(all, first_new);
    for (const DiskRoom& room : std::span(all).subspan(first_new)) {
      data.emplace_back(disks.size());
      disks.push_back({.in_service = true,
                       .model = &model_,
                       .slots = room.slots,
                       .free_slots = room.slots,
                       .group = room.group,
                       .can_reach = {true, false, true, true},
                       .log_size_bytes = kGiB});
    }
  }
  uint64_t capacity() const { return layout.capacity(rooms()); }
  void grow(size_t extents) {
    table.resize(extents);
    counts.resize(extents);
  }

  void write(size_t first, size_t end) {
    for (ExtentId extent(first); extent < end; ++extent) {
      table[extent] = layout.place(*this, extent);
      REQUIRE(table[extent].size() == copies_);
      for (const DiskId home : table[extent]) REQUIRE(disks[home].free_slots-- > 0);
    }
  }
  void write_all() { write(0, table.size()); }

  void apply(const std::vector<Move>& moves) {
    for (const Move& move : moves) {
      Homes& homes = table[move.extent];
      REQUIRE((std::ranges::count(homes, move.from) == 1 && std::ranges::count(homes, move.to) == 0));
      REQUIRE(disks[move.to].free_slots-- > 0);
      ++disks[move.from].free_slots;
      std::ranges::replace(homes, move.from, move.to);
    }
    moved += moves.size();
  }
  void run_layout() {
    for (std::vector<Move> moves; !(moves = layout.plan_moves(*this)).empty();) apply(moves);
  }

  // Each second, the load keeps `busy_disks` busy, as far as that many are awake.
  void run(PowerPolicy& policy, int seconds, double busy_disks = 0) {
    for (int second = 0; second < seconds; ++second) {
      time += std::chrono::seconds(1);
      disks[0].load.busy += from_seconds(std::min(busy_disks, static_cast<double>(awake().size())));
      PowerOrders orders = standing_orders();
      policy.decide(*this, layout, orders);
      apply(orders.moves);
      for (const DiskId id : data) {
        disks[id].speed = orders.disks[id].speed;
        disks[id].resting = orders.disks[id].resting;
      }
    }
  }
  PowerOrders standing_orders() const {
    PowerOrders orders;
    for (const DiskView& each : disks) orders.disks.push_back({.speed = each.speed});
    return orders;
  }

  uint32_t used(size_t disk) const { return disks[disk].slots - disks[disk].free_slots; }
  std::vector<size_t> awake() const {
    std::vector<size_t> found;
    for (const DiskId id : data) {
      if (disks[id].in_service && disks[id].awake()) found.push_back(id);
    }
    return found;
  }
  size_t extents_sharing_a_group() const {
    return count_extents_colliding([&](DiskId home) { return disks[home].group; });
  }
  // Extents with no awake copy, and those whose writes would reach too few awake disks.
  size_t extents_at_risk() const {
    const auto is_awake = [&](DiskId id) { return disks[id].in_service && disks[id].awake(); };
    const auto writes_to = [&](DiskId home) {
      return disks[home].awake() ? home : layout.offload_host(*this, home);
    };
    const auto unserved = [&](const Homes& homes) {
      return !homes.empty() &&
             (std::ranges::none_of(homes, is_awake) || std::ranges::any_of(homes, [&](DiskId home) {
                return !writes_to(home) || !disks[*writes_to(home)].awake();
              }));
    };
    return std::ranges::count_if(table, unserved) + count_extents_colliding(writes_to);
  }

  Time now() const override { return time; }
  size_t copies() const override { return copies_; }
  uint64_t extent_bytes() const override { return 4 * kMiB; }
  size_t disk_count() const override { return disks.size(); }
  const DiskView& disk(DiskId id) const override { return disks[id]; }
  std::span<const DiskId> data_disks() const override { return data; }
  std::span<const DiskId> log_disks() const override { return {}; }
  size_t extent_count() const override { return table.size(); }
  Homes homes(ExtentId extent) const override { return table[extent]; }
  uint32_t accesses(ExtentId extent) const override { return counts[extent]; }
  bool can_host(DiskId /*host*/, DiskId /*home*/) const override { return true; }
  size_t moves_pending() const override { return 0; }

  PoolLayout layout;
  Time time{};
  std::vector<DiskView> disks;
  std::vector<DiskId> data;
  std::vector<Homes> table;
  std::vector<uint32_t> counts;
  size_t moved = 0;

 private:
  std::vector<DiskRoom> rooms() const {
    std::vector<DiskRoom> all;
    all.reserve(data.size());
    for (const DiskId id : data) all.push_back({disks[id].slots, disks[id].group});
    return all;
  }
  template <class Key>
  size_t count_extents_colliding(Key key) const {
    return std::ranges::count_if(table, [&](const Homes& homes) {
      std::set<decltype(key(DiskId()))> keys;
      for (const DiskId home : homes) keys.insert(key(home));
      return keys.size() < homes.size();
    });
  }

  size_t copies_;
  DiskModel model_ = *builtin_model("hdd");
};

inline std::vector<uint32_t> equal_disks(size_t count, uint32_t slots) { return std::vector(count, slots); }

inline const std::vector<std::string> kPlacements = {"offload-aware", "fill", "no-offload", "random",
                                                     "avoid-host"};

}  // namespace lull::test
