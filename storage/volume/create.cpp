// Labels the disks of a new volume.
#include <fmt/format.h>

#include "storage/base/refuse.h"
#include "storage/format/label_search.h"
#include "storage/start/plan.h"
#include "storage/volume/roster.h"
#include "storage/volume/volume.h"

namespace lull {

uint64_t plan_volume(const Registry& registry, const VolumeSettings& settings,
                     const std::vector<FoundDisk>& disks) {
  return plan_table(registry, settings, disks).header.size_bytes;
}

Task<uint64_t> create_volume(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks) {
  TableData data = plan_table(*environment.registry, settings, disks);
  Random random(environment.seed);
  const uint64_t volume_uuid = random.next();
  auto base = std::make_unique<Foundation>(std::move(environment), settings.power_limits);
  for (DiskId disk; disk < disks.size(); ++disk) {
    data.disks[disk].uuid = random.next();
    base->members.add(base->members.open(std::move(disks[disk])));
  }
  Store store(std::move(base), settings, std::move(data), 0);

  std::vector<Task<Error>> wipes;
  wipes.reserve(store.members.size());
  for (const auto& member : store.members)
    wipes.push_back(prepare_disk(*member, volume_uuid, store.table.disk(member->id())));
  Error error = co_await all(std::move(wipes));
  const auto all_work = [&] { return store.members.failures() == 0 && !failed(error); };
  if (all_work()) co_await store.committer.stamp_labels(false);
  if (all_work()) error = co_await store.committer.commit_clean();
  co_await store.runtime.operations().wait_for_all();

  for (const auto& member : store.members) {
    if (member->in_service()) continue;
    refuse_as(Refusal::Kind::unavailable, "disk {} could not be labelled: {}", member->name(),
              member->problem());
  }
  if (failed(error))
    refuse_as(Refusal::Kind::unavailable, "the disks could not be labelled: {}", describe(error));
  co_return store.table.header().size_bytes;
}

Task<bool> holds_volume(const FoundDisk& found) {
  const uint64_t size = found.disk->traits().size_bytes;
  std::optional<Label> label = (co_await find_labels(reader_of(*found.disk), size)).label;
  if (!label && is_partition_table(found.content))
    label = co_await infer_label(reader_of(*found.disk), size, found.settings.name);
  co_return label.has_value();
}

}  // namespace lull
