// What a kind of disk costs in time and energy. It drives emulation, replay and the energy meter.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "storage/base/types.h"

namespace lull {

enum class Speed : uint8_t { high, low, parked, standby };
constexpr size_t kSpeeds = 4;

constexpr bool serves_io(Speed speed) { return speed == Speed::high || speed == Speed::low; }
const char* name_of(Speed speed);

struct SpeedModel {
  bool exists = false;
  double half_turn_ms = 0;
  double flush_ms = 0;  // after writes
  double megabytes_per_second = 0;
  double active_watts = 0;
  double idle_watts = 0;
  // From `high` to this speed and back. The joules are all that the disk uses meanwhile.
  double down_seconds = 0;
  double down_joules = 0;
  double up_seconds = 0;
  double up_joules = 0;
};

struct DiskModel {
  std::string name;
  // A seek over distance d takes a + b * sqrt(d / capacity).
  double seek_a_ms = 0;
  double seek_b_ms = 0;
  std::array<SpeedModel, kSpeeds> speeds;

  const SpeedModel& at(Speed speed) const { return speeds[static_cast<size_t>(speed)]; }
  SpeedModel& at(Speed speed) { return speeds[static_cast<size_t>(speed)]; }
  bool rotates() const { return at(Speed::high).half_turn_ms > 0; }
};

// `hdd`, `hdd-18tb`, `two-speed` or `ssd`.
std::optional<DiskModel> builtin_model(std::string_view name);

// The parts of one access. Seek and rotation are zero when it starts where the last one ended.
struct AccessTime {
  Duration seek{};  // with the fixed cost of a command: all that does not depend on the speed
  Duration rotation{};
  Duration transfer{};

  Duration total() const { return seek + rotation + transfer; }
};

AccessTime access_time(const DiskModel& model, Speed speed, uint64_t capacity_bytes, DiskOffset head,
                       DiskOffset offset, uint64_t bytes);

struct Transition {
  double seconds = 0;
  double joules = 0;
};

Transition transition(const DiskModel& model, Speed from, Speed to);

}  // namespace lull
