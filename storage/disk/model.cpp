#include "storage/disk/model.h"

#include <cmath>

namespace lull {
namespace {

constexpr double kCommandMs = 0.05;

Duration from_ms(double ms) { return from_seconds(ms / 1000); }

SpeedModel serving(double half_turn_ms, double megabytes_per_second, double active_watts, double idle_watts) {
  return {.exists = true,
          .half_turn_ms = half_turn_ms,
          .flush_ms = half_turn_ms,
          .megabytes_per_second = megabytes_per_second,
          .active_watts = active_watts,
          .idle_watts = idle_watts};
}

DiskModel hdd() {
  DiskModel model{.name = "hdd", .seek_a_ms = 0.8, .seek_b_ms = 14.4};
  model.at(Speed::high) = serving(4.17, 150, 11.9, 8.0);
  model.at(Speed::parked) = {.exists = true, .idle_watts = 4.3, .up_seconds = 5, .up_joules = 80};
  model.at(Speed::standby) = {.exists = true, .idle_watts = 1.2, .up_seconds = 11, .up_joules = 200};
  return model;
}

// A Seagate Exos X18. docs/replay.md says which figures are from its datasheet, and which are assumed.
DiskModel large_hdd() {
  DiskModel model{.name = "hdd-18tb", .seek_a_ms = 0.8, .seek_b_ms = 14.4};
  model.at(Speed::high) = serving(4.16, 270, 9.4, 5.3);
  model.at(Speed::parked) = {.exists = true, .idle_watts = 3.0, .up_seconds = 2, .up_joules = 32};
  model.at(Speed::standby) = {.exists = true, .idle_watts = 1.2, .up_seconds = 11, .up_joules = 200};
  return model;
}

DiskModel two_speed() {
  DiskModel model{.name = "two-speed", .seek_a_ms = 0.3, .seek_b_ms = 6.0};
  model.at(Speed::high) = serving(3, 70, 9, 6);
  SpeedModel& low = model.at(Speed::low) = serving(10, 21, 2.5, 0.5);
  low.down_seconds = 7;
  low.down_joules = 17;
  low.up_seconds = 7;
  low.up_joules = 123;
  return model;
}

DiskModel ssd() {
  DiskModel model{.name = "ssd", .seek_a_ms = 0.05};
  model.at(Speed::high) = serving(0, 500, 3, 0.06);
  model.at(Speed::high).flush_ms = 0.5;
  return model;
}

}  // namespace

const char* name_of(Speed speed) {
  constexpr std::array kNames = {"high", "low", "parked", "standby"};
  return kNames[static_cast<size_t>(speed)];
}

std::optional<DiskModel> builtin_model(std::string_view name) {
  if (name == "hdd") return hdd();
  if (name == "hdd-18tb") return large_hdd();
  if (name == "two-speed") return two_speed();
  if (name == "ssd") return ssd();
  return std::nullopt;
}

AccessTime access_time(const DiskModel& model, Speed speed, uint64_t capacity_bytes, DiskOffset head,
                       DiskOffset offset, uint64_t bytes) {
  const SpeedModel& at = model.at(speed);
  AccessTime time{.seek = from_ms(kCommandMs),
                  .transfer = from_seconds(static_cast<double>(bytes) / (at.megabytes_per_second * 1e6))};
  if (offset != head) {
    const auto distance = static_cast<double>(offset > head ? offset - head : head - offset);
    const double share = distance / static_cast<double>(capacity_bytes);
    time.seek += from_ms(model.seek_a_ms + (model.seek_b_ms * std::sqrt(share)));
    time.rotation = from_ms(at.half_turn_ms);
  }
  return time;
}

Transition transition(const DiskModel& model, Speed from, Speed to) {
  if (from == to) return {};
  if (to > from) return {.seconds = model.at(to).down_seconds, .joules = model.at(to).down_joules};
  return {.seconds = model.at(from).up_seconds, .joules = model.at(from).up_joules};
}

}  // namespace lull
