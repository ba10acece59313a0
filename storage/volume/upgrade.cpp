#include "storage/volume/upgrade.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/start/upgrade_plan.h"
#include "storage/volume/stopped.h"

namespace lull {
// The logs are emptied first, since their format changes and their room may shrink. The start that follows
// writes the new table into the half that the old one does not use, and then the labels. From the first of
// those on, any start would finish the upgrade.
Task<Upgrade> upgrade_volume(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks,
                             bool partial) {
  const bool checksums = settings.checksums.value_or(true);
  if (checksums) settings.checksums.reset();
  Recovered old = co_await recover(environment, settings, disks, true);
  const Engine& engine = *old.engine;
  const TableHeader& header = engine.table.header();
  Upgrade upgrade{.old_format = header.format,
                  .new_format = kFormatVersion,
                  .adds_checksums = checksums && !header.checksums};
  upgrade.changed = upgrade.adds_checksums || header.format < kFormatVersion;
  if (!upgrade.changed) co_return upgrade;
  require_all_disks(engine);

  const std::function<void(TableData&)> convert = [&](TableData& data) {
    const UpgradePlan plan = plan_upgrade(data, engine.policies.layout(), checksums);
    if (!plan.without_sums.empty() && !partial) {
      refuse_conflict("{}. Nothing was changed. To upgrade all the same, add --partial",
                      fmt::join(plan.without_sums, "; "));
    }
    upgrade.notes = plan.notes;
    upgrade.notes.insert(upgrade.notes.end(), plan.without_sums.begin(), plan.without_sums.end());
  };
  TableData trial = engine.table.data();
  convert(trial);
  co_await start_and_drain(old);
  require_all_disks(engine);

  environment.seed = old.engine->random.next();
  const std::function<void(TableData&)> convert_if_drained = [&](TableData& data) {
    if (!std::ranges::all_of(data.disks, [](const DiskEntry& entry) { return entry.guests.empty(); }))
      refuse_conflict("the logs could not be emptied; nothing was lost. Run the upgrade again");
    convert(data);
  };
  Recovered next = co_await recover(environment, settings, disks, true, nullptr, convert_if_drained);
  require_all_disks(*next.engine);
  co_await start_and_drain(next);
  co_return upgrade;
}

}  // namespace lull
