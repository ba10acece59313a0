#include "storage/background/watchdog.h"

#include <fmt/format.h>

namespace lull {

constexpr Duration kLeastAfterStart = std::chrono::seconds(30);  // for I/O, after the slowest spin-up allowed
constexpr Duration kWakeOthersBefore = std::chrono::seconds(60);

void Watchdog::check() {
  bool others_needed = false;
  for (const auto& member : members_) {
    if (!member->in_service()) continue;
    const DiskSettings& settings = member->settings();
    const Duration limit = std::max(settings.timeout, settings.start_timeout + kLeastAfterStart);
    const Duration stall = member->sample_stall();
    if (stall < std::max(kLeastAfterStart, limit - kWakeOthersBefore)) continue;
    member->spindle().give_up_turn();
    if (!redundancy_.can_spare(member->id())) continue;
    others_needed = true;
    if (stall >= limit)
      member->fail(
          fmt::format("timed out: it has not started or done any I/O for {:.0f} s", to_seconds(limit)));
  }
  governor_.keep_awake(others_needed);
}

}  // namespace lull
