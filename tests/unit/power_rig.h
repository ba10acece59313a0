// A power policy over made-up disks. It stands in for storage: orders are carried out at once.
#pragma once

#include <deque>
#include <functional>
#include <utility>

#include "policies/registry.h"
#include "storage/policy/power.h"
#include "storage/policy/registry.h"

namespace lull {

class PowerRig : public VolumeView, private LayoutPolicy {
 public:
  explicit PowerRig(std::string_view name, const Params::Values& values = {}, size_t copies = 1)
      : copies_(copies) {
    const PowerEntry& entry = builtin_policies().power(name);
    Params params;
    for (const auto& [key, value] : values) params.set(key, value);
    policy = entry.make(complete_params("power", entry.params, params));
  }

  DiskId add(std::string_view model, Role role = Role::data) {
    DiskView disk{.in_service = true, .role = role, .model = &models_.emplace_back(*builtin_model(model))};
    for (size_t speed = 0; speed < kSpeeds; ++speed) disk.can_reach[speed] = disk.model->speeds[speed].exists;
    disk.log_size_bytes = kGiB;
    const DiskId id(disks.size());
    disks.push_back(disk);
    (role == Role::data ? data_ : logs_).push_back(id);
    orders.disks.emplace_back();
    return id;
  }

  // Lets time pass. `load` runs before each decision, and is told the seconds since the one before.
  void run(double seconds, const std::function<void(double)>& load = {}) {
    for (const Time end = now_ + from_seconds(seconds); now_ < end;) {
      now_ += orders.next_decision;
      if (load) load(to_seconds(orders.next_decision));
      for (DiskId id; id < disks.size(); ++id) orders.disks[id].speed = disks[id].speed;
      policy->decide(*this, *this, orders);
      for (DiskId id; id < disks.size(); ++id) {
        disks[id].mode = orders.disks[id].mode.value_or(Mode::regular);
        if (obeys(id, orders.disks[id].speed)) set_speed(id, orders.disks[id].speed);
      }
    }
  }

  void set_speed(DiskId id, Speed speed) {
    if (std::exchange(disks[id].speed, speed) != speed) disks[id].speed_since = disks[id].last_io = now_;
  }

  void read(DiskId id) {
    if (!disks[id].awake()) set_speed(id, Speed::high);
    disks[id].last_io = disks[id].last_read = now_;
  }

  // Gives the disk that took it.
  DiskId write(DiskId home, uint64_t bytes = 4096) {
    const DiskId id = policy->log_for(*this, home).value_or(home);
    if (!disks[id].awake()) set_speed(id, Speed::high);
    disks[id].last_io = now_;
    disks[id].load.bytes_written += bytes;
    if (id != home) disks[home].awaiting_bytes += bytes;
    return id;
  }

  std::optional<DiskId> read_from(std::vector<DiskId> ids) { return policy->read_from(*this, ids); }
  Speed speed(DiskId id) const { return disks[id].speed; }
  Mode mode(DiskId id) const { return disks[id].mode; }

  Time now() const override { return now_; }
  size_t copies() const override { return copies_; }
  size_t disk_count() const override { return disks.size(); }
  const DiskView& disk(DiskId id) const override { return disks.at(id); }
  std::span<const DiskId> data_disks() const override { return data_; }
  std::span<const DiskId> log_disks() const override { return logs_; }
  // Data disks are added first, so an id is a place.
  bool can_host(DiskId host, DiskId home) const override {
    return disks[host].in_service && (disks[host].role == Role::log || host % copies_ == home % copies_);
  }

  std::unique_ptr<PowerPolicy> policy;
  std::vector<DiskView> disks;
  PowerOrders orders;
  std::function<bool(DiskId, Speed)> obeys = [](DiskId, Speed) { return true; };

 private:
  uint64_t extent_bytes() const override { return kMiB; }
  size_t extent_count() const override { return 0; }
  Homes homes(ExtentId /*extent*/) const override { return {}; }
  uint32_t accesses(ExtentId /*extent*/) const override { return 0; }
  size_t moves_pending() const override { return 0; }

  LayoutShape shape(size_t data_disks) const override {
    return {.copies = copies_, .stripe_sets = data_disks / copies_};
  }
  uint64_t capacity(std::span<const DiskRoom> /*slots*/) const override { return 0; }
  Homes place(const VolumeView& /*view*/, ExtentId /*extent*/) override { return {}; }

  size_t copies_;
  Time now_{};
  std::deque<DiskModel> models_;
  std::vector<DiskId> data_;
  std::vector<DiskId> logs_;
};

}  // namespace lull
