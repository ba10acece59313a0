#include "tests/sim/scenario.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "storage/format/undo.h"
#include "storage/policy/dispatch.h"
#include "storage/policy/power.h"
#include "storage/volume/volume.h"

namespace lull::sim {
namespace {

// Within the spec's range, and on the scale of a tiny volume and a short run.
ParamValue pick_value(Random& random, const ParamSpec& spec) {
  using Type = ParamSpec::Type;
  if (spec.type == Type::flag) return random.chance(0.5);
  if (spec.type == Type::choice) return random.pick(spec.choices);
  const double scale = spec.type == Type::bytes ? 256.0 * kKiB : (spec.type == Type::count ? 4 : 20);
  const double most = std::min(spec.max, std::max(scale, 4 * spec.min));
  const double value = spec.min + (random.fraction() * (most - spec.min));
  return spec.type == Type::number ? value : std::round(spec.name == "copies" ? std::min(value, 3.0) : value);
}

template <class Entry>
PolicyChoice pick_policy(Random& random, const std::vector<Entry>& entries, const std::string& only) {
  const auto named = std::ranges::find(entries, only, &PolicyInfo::name);
  const Entry& entry = only.empty() ? entries[random.below(entries.size())] : *named;
  for (;;) {
    PolicyChoice choice{.name = entry.name};
    for (const ParamSpec& spec : entry.params) {
      if (random.chance(0.5)) choice.params.set(spec.name, pick_value(random, spec));
    }
    try {
      entry.make(complete_params("", entry.params, choice.params));
      return choice;
    } catch (const Refusal&) {  // NOLINT(bugprone-empty-catch): the params contradict each other; pick again
    }
  }
}

Scenario pick_any(Random& random, const Registry& registry, const Options& options,
                  const std::string& layout) {
  Scenario scenario;
  VolumeSettings& settings = scenario.settings;
  settings.extent_bytes = random.pick(std::array{32 * kKiB, 32 * kKiB, 64 * kKiB, 128 * kKiB});
  if (options.real_geometry) settings.extent_bytes = kMiB << random.below(7);
  settings.layout = pick_policy(random, registry.layouts, layout);
  settings.dispatch = pick_dispatch(random, registry, options);
  settings.power = pick_power(random, registry, options);
  settings.format = random.chance(0.2) ? 1 : 2;
  settings.checksums = settings.format == 2 && random.chance(0.9);
  if (random.chance(0.5)) settings.checksum_memory_bytes = 0;
  settings.power_limits.max_spin_ups = random.below(3);
  settings.power_limits.starts_per_day = random.pick(std::array{0.0, 0.0, 2.0, 27.0});
  settings.copier_bytes_per_second = random.chance(0.3) ? 256 * kKiB : 0;
  settings.rebuild_after = std::chrono::seconds(random.pick(std::array{0, 2, 60}));

  const size_t data_disks = random.between(1, 6);
  const size_t log_disks = random.pick(std::array{0U, 0U, 1U, 2U, layout == "parity" ? 3U : 1U});
  for (size_t i = 0; i < data_disks + log_disks; ++i) {
    scenario.drives.push_back(
        pick_drive(random, i, i < data_disks ? Role::data : Role::log, settings, options));
  }
  return scenario;
}

}  // namespace

Drive pick_drive(Random& random, size_t number, Role role, const VolumeSettings& settings,
                 const Options& options) {
  const uint64_t extent_bytes = *settings.extent_bytes;
  const uint64_t journal_bytes = settings.layout.name == "parity" ? journal_area_bytes(2 * extent_bytes) : 0;
  const char* model =
      role == Role::log ? "ssd" : random.pick(std::array{"hdd", "hdd", "two-speed", "two-speed", "ssd"});
  // A `log` disk has no slots, and keeps a read cache in their room.
  const uint64_t log_bytes = random.pick(std::array{64 * kKiB, 100 * kKiB, 256 * kKiB});
  const uint64_t slots = role == Role::log ? random.below(3) * (256 * kKiB / extent_bytes)
                                           : random.between(3, 6) * (128 * kKiB / extent_bytes);
  Drive drive{.settings = {.name = fmt::format("d{}", number),
                           .path = fmt::format("p{}", number),
                           .role = role,
                           .log_bytes = log_bytes,
                           .model = *builtin_model(model),
                           .model_given = random.chance(0.6),
                           .timeout = std::chrono::seconds(30)},
              .platter = Platter((256 * kKiB) + journal_bytes + log_bytes + (slots * extent_bytes),
                                 random.chance(0.5) ? 512 : 4096),
              .zeroes_fast = random.chance(0.5),
              .controlled = random.chance(0.9),
              .slowest = std::chrono::microseconds(random.pick(std::array{0, 100, 3000, 3000, 20000}))};
  if (role == Role::log && random.chance(0.2)) drive.settings.read_cache_bytes = 0;
  if (!options.real_geometry) return drive;
  if (role == Role::log && !drive.settings.read_cache_bytes) drive.settings.read_cache_bytes = 64 * kMiB;
  const uint64_t size_bytes = role == Role::log ? 240 * kGiB : random.between(kTiB, 20 * kTiB);
  drive.platter = Platter(round_down(size_bytes, kPageBytes), drive.platter.sector_bytes());
  if (random.chance(0.5)) drive.settings.log_bytes.reset();
  return drive;
}

PolicyChoice pick_dispatch(Random& random, const Registry& registry, const Options& options) {
  return pick_policy(random, registry.dispatches, options.dispatch);
}

PolicyChoice pick_power(Random& random, const Registry& registry, const Options& options) {
  return pick_policy(random, registry.powers, options.power);
}

Scenario pick_scenario(Random& random, const Registry& registry, const Options& options) {
  const std::string layout = pick_policy(random, registry.layouts, options.layout).name;
  Loop loop;
  const auto life = std::make_shared<Life>(loop, 0);
  for (;;) {
    Scenario scenario = pick_any(random, registry, options, layout);
    std::vector<FoundDisk> disks;
    disks.reserve(scenario.drives.size());
    for (Drive& drive : scenario.drives) disks.push_back(connect(life, drive));
    try {
      // Some work goes through every extent, so a volume with the most takes seconds.
      const uint64_t limit = options.real_geometry
                                 ? *scenario.settings.extent_bytes << random.pick(std::array{8, 13, 13, 16})
                                 : 3 * kMiB / 2;
      const uint64_t most = std::min(plan_volume(registry, scenario.settings, disks), limit);
      scenario.settings.size_bytes =
          random.chance(0.3) ? most : round_up(random.between(most / 4, most), 512);
      plan_volume(registry, scenario.settings, disks);
      return scenario;
    } catch (const Refusal&) {
      continue;  // the layout does not suit the disks
    }
  }
}

std::string describe(const PolicyChoice& choice) {
  std::string text = choice.name;
  for (const auto& [name, value] : choice.params.values()) {
    text += " " + name + "=" + std::visit([](const auto& held) { return fmt::format("{}", held); }, value);
  }
  return text;
}

}  // namespace lull::sim
