// Labels the disks of a new volume.
#include <fmt/core.h>

#include "storage/base/refuse.h"
#include "storage/member/roster.h"
#include "storage/start/plan.h"
#include "storage/volume/engine.h"

namespace lull {

uint64_t plan_volume(const Registry& registry, const VolumeSettings& settings,
                     const std::vector<FoundDisk>& disks) {
  return plan_table(registry, settings, disks).header.size_bytes;
}

Task<uint64_t> create_volume(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks) {
  TableData data = plan_table(*environment.registry, settings, disks);
  Random random(environment.seed);
  const uint64_t volume_uuid = random.next();
  auto site = std::make_unique<Site>(environment, settings);
  std::vector<std::unique_ptr<Member>> members;
  for (DiskId disk; disk < disks.size(); ++disk) {
    data.disks[disk].uuid = random.next();
    Member& member = *members.emplace_back(std::make_unique<Member>(*site, std::move(disks[disk])));
    member.id = disk;
    member.label = first_label(volume_uuid, data.disks[disk]);
  }
  Engine engine(std::move(site), std::move(settings), std::move(data), 0, std::move(members));

  std::vector<Task<Error>> wipes;
  wipes.reserve(engine.members.size());
  for (const auto& member : engine.members) wipes.push_back(prepare_disk(*member));
  Error error = co_await all(std::move(wipes));
  const auto all_work = [&] { return engine.site->failures == 0 && !failed(error); };
  if (all_work()) co_await engine.committer.stamp_labels(false);
  if (all_work()) error = co_await engine.committer.commit_clean();
  co_await engine.operations.wait_for_all();

  for (const auto& member : engine.members) {
    if (member->in_service()) continue;
    refuse_as(Refusal::Kind::unavailable, "disk {} could not be labelled: {}", member->settings.name,
              member->problem);
  }
  if (failed(error))
    refuse_as(Refusal::Kind::unavailable, "the disks could not be labelled: {}", describe(error));
  co_return engine.size_bytes;
}

Task<bool> holds_volume(Disk& disk) {
  const uint64_t size = round_down(disk.traits().size_bytes, kPageBytes);
  if (size < 2 * kPageBytes) co_return false;
  DiskOp first{.length = kPageBytes};
  DiskOp last{.offset = {size - kPageBytes}, .length = kPageBytes};
  for (DiskOp* op : {&first, &last}) op->data.push_back(Buffer::zeroed(kPageBytes));
  co_await disk.perform(first);
  co_await disk.perform(last);
  co_return choose_label(first.data[0].bytes(), last.data[0].bytes(), size).has_value();
}

}  // namespace lull
