#include "server/daemon/late_disks.h"

#include <fmt/format.h>

#include <algorithm>

#include "server/daemon/last_roll.h"
#include "server/log.h"
#include "storage/base/text.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

constexpr Duration kDefaultWait = 60s;
constexpr Duration kLookPeriod = 200ms;
constexpr Duration kTimeToStart = 90s;  // what systemd allows a whole start by default

// Unless the config asks for it, nothing waits for a file or a remote disk: one that is not there is seldom
// on its way.
bool may_be_late(const Config& config, const std::string& path) {
  return config.wait_for_disks || names_a_device(path);
}

// Names the disks to wait for, or is empty.
Task<std::string> list_awaited(const Config& config, DiskFinder& finder, const std::vector<FoundDisk>& disks,
                               const LastRoll& roll) {
  std::string awaited;
  const auto add = [&awaited](const std::string& name, const std::string& path) {
    awaited += fmt::format("{}disk \"{}\" ({})", awaited.empty() ? "" : ", ", name, path);
  };
  bool any_absent = false;
  for (size_t i = 0; i < disks.size(); ++i) {
    const FoundDisk& found = disks[i];
    if (found.disk || config.disks[i].origin == DiskConfig::Origin::left ||
        !may_be_late(config, found.settings.path))
      continue;
    any_absent = true;
    if (!roll.known) add(found.settings.name, found.settings.path);
  }
  for (const DiskEntry& entry : roll.lacking) {
    if (!may_be_late(config, entry.path)) continue;
    bool is_late = any_absent;
    if (entry.joined_online || entry.leaving) {  // the volume opens these itself, where it last saw them
      const std::string sight = co_await finder.look(entry.path);
      is_late = sight.empty();
    }
    if (is_late) add(entry.name, entry.path);
  }
  co_return awaited;
}

// Gives whether any has appeared.
Task<bool> find_absent(const Config& config, DiskFinder& finder, const StopSignal& stop,
                       std::vector<FoundDisk>& disks) {
  bool any = false;
  for (size_t i = 0; i < disks.size() && !stop.received(); ++i) {
    if (disks[i].disk) continue;
    const std::string sight = co_await finder.look(disks[i].settings.path);
    if (sight.empty()) continue;
    Task<FoundDisk> finding = finder.find_awake(config.disks[i], "");
    disks[i] = co_await finding;
    any |= disks[i].disk != nullptr;
  }
  co_return any;
}

}  // namespace

Task<> await_late_disks(Loop& loop, const Config& config, DiskFinder& finder, const StopSignal& stop,
                        std::vector<FoundDisk>& disks) {
  const Duration limit = config.wait_for_disks.value_or(kDefaultWait);
  if (limit == Duration::zero()) co_return;
  const Time deadline = loop.now() + limit;
  LastRoll roll = co_await read_last_roll(disks);
  std::string announced;
  while (!stop.received()) {
    const std::string awaited = co_await list_awaited(config, finder, disks, roll);
    if (awaited.empty()) break;
    const Duration left = deadline - loop.now();
    if (left <= Duration::zero()) {
      log_warning(fmt::format("gave up waiting for {} after {:g} s, which volume.wait_for_disks_seconds sets",
                              awaited, to_seconds(limit)));
      break;
    }
    if (std::exchange(announced, awaited) != awaited) {
      log_info(fmt::format("waiting up to {:.0f} s for {}", to_seconds(left), awaited));
      notify_service_manager(fmt::format("STATUS=Waiting for {}\nEXTEND_TIMEOUT_USEC={}", printable(awaited),
                                         (left + kTimeToStart) / 1us));
    }
    co_await loop.sleep(kLookPeriod);
    const bool appeared = co_await find_absent(config, finder, stop, disks);
    if (appeared) roll = co_await read_last_roll(disks);
  }
  if (!announced.empty()) notify_service_manager("STATUS=");
}

}  // namespace lull
