#include "tools/cli/layout_table.h"

#include <fmt/format.h>

#include <algorithm>

#include "policies/registry.h"
#include "storage/base/text.h"
#include "storage/disk/memory_disk.h"
#include "storage/volume/volume.h"
#include "web/text_table.h"

namespace lull {
namespace {

struct Option {
  std::string layout;
  size_t may_fail = 0;
  std::string setting;  // which is also its flag
  size_t value = 0;

  size_t lanes() const { return setting == "hosts" ? value : may_fail + 1; }
};

// Zero if the layout does not suit the disks.
uint64_t usable_bytes(const Option& option, const std::vector<SizedDisk>& disks) {
  VolumeSettings settings{.layout = {.name = option.layout}};
  if (!option.setting.empty()) settings.layout.params.set(option.setting, static_cast<double>(option.value));
  std::vector<FoundDisk> found;
  found.reserve(disks.size());
  for (const SizedDisk& disk : disks)
    found.push_back({.settings = disk.settings,
                     .disk = std::make_shared<MemoryDisk>(DiskTraits{.size_bytes = disk.bytes})});
  try {
    return plan_volume(builtin_policies(), settings, found);
  } catch (const Refusal&) {
    return 0;
  }
}

// With that many of the hard disks spinning, and the others in standby.
double watts(const std::vector<SizedDisk>& disks, size_t spinning) {
  double sum = 0;
  for (const SizedDisk& disk : disks) {
    const DiskModel& model = disk.settings.model;
    const bool can_sleep = model.at(Speed::standby).exists;
    sum += model.at(can_sleep && spinning == 0 ? Speed::standby : Speed::high).idle_watts;
    spinning -= can_sleep && spinning > 0 ? 1 : 0;
  }
  return sum;
}

}  // namespace

std::string layout_table(const std::vector<SizedDisk>& disks, bool disks_sleep) {
  std::vector<Option> options{{"stripe"}, {"rotate"}, {"mirror", 1}, {"pool", 1}};
  // Some disks cannot be split into two groups of one size, but a pool on three groups uses them in full.
  const Option three_groups{"pool", 1, "hosts", 3};
  if (usable_bytes(three_groups, disks) > usable_bytes(options.back(), disks) / 20 * 21)
    options.push_back(three_groups);
  options.insert(options.end(), {{"parity", 1}, {"parity", 2, "parities", 2}});

  const auto logs = static_cast<size_t>(
      std::ranges::count(disks, Role::log, [](const SizedDisk& disk) { return disk.settings.role; }));
  std::vector<TextRow> rows{{"USABLE", "DISKS THAT MAY FAIL", "IDLE", "WHILE WRITES TRICKLE", "FLAGS"}};
  for (const Option& option : options) {
    const uint64_t bytes = usable_bytes(option, disks);
    if (bytes == 0) continue;
    const auto with = [&](size_t spinning) {
      return fmt::format("{:.0f} W", watts(disks, disks_sleep ? spinning : disks.size()));
    };
    rows.push_back(
        {format_bytes(bytes), std::to_string(option.may_fail), with(0),
         with(option.lanes() - std::min(option.lanes(), logs)),
         fmt::format("--layout {}{}", option.layout,
                     option.setting.empty() ? "" : fmt::format(" --{} {}", option.setting, option.value))});
  }
  if (rows.size() == 1) return "";
  return "What each layout would give on these disks, with a model's estimate of the watts:\n\n" +
         text_table(rows);
}

}  // namespace lull
