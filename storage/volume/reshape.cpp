#include "storage/volume/reshape.h"

#include <algorithm>
#include <map>

#include "storage/base/refuse.h"
#include "storage/start/plan.h"
#include "storage/start/reshape_plan.h"
#include "storage/volume/stopped.h"

namespace lull {
namespace {

void require_settled(const Engine& engine) {
  require_all_disks(engine);
  for (DiskId disk; disk < engine.table.disk_count(); ++disk) {
    if (!engine.table.disk(disk).leaving || engine.table.is_removed(disk)) continue;
    refuse_conflict(
        "disk {} is still leaving. Serve the volume until `lull jobs --wait` ends, and then run this again",
        engine.table.disk(disk).name);
  }
}

// A sum is sealed with its number and not with its place, so the pages are copied as they are. One that
// cannot be read becomes zeros, which stand for unknown sums.
Task<> copy_sums(Member& member, DiskAreas from, DiskAreas to) {
  constexpr uint64_t kStepBytes = 4 * kMiB;
  const Cause cause{.what = "checksums"};
  const uint64_t bytes = std::min(from.sums_bytes, to.sums_bytes);
  Error error = Error::none;
  for (uint64_t done = 0; done < bytes && !failed(error); done += kStepBytes) {
    DiskRequest write{
        .kind = DiskOp::Kind::write, .offset = to.sums + done, .length = std::min(kStepBytes, bytes - done)};
    write.data = co_await member.read_or_zeros(from.sums + done, write.length);
    error = co_await member.perform(write, cause);
  }
  if (!failed(error)) error = co_await member.flush();
  if (failed(error)) {
    refuse_as(Refusal::Kind::unavailable,
              "the new room on disk {} could not be written: {}. Nothing was lost", member.name(),
              describe(error));
  }
}

}  // namespace

// The first start and stop leave every sum on the disks. The second start copies them before it commits the
// new areas, and writes no slot. From that commit on, any start would move the labels before it serves.
Task<std::vector<EnlargedDisk>> enlarge_disks(Environment environment, VolumeSettings settings,
                                              std::vector<FoundDisk> disks) {
  Recovered old = co_await recover(environment, settings, disks, true);
  const Table& table = old.engine->table;
  if (!can_use_more_room(table.header()))
    refuse_conflict("a volume with layout {} cannot grow", table.header().layout);
  if (table.header().format == 1) refuse_conflict("the volume has format 1; run `lull upgrade` first");
  require_settled(*old.engine);
  std::map<DiskId, DiskAreas> planned;
  std::vector<EnlargedDisk> enlarged;
  for (const DiskId disk : table.data_disks()) {
    const DiskEntry& entry = table.disk(disk);
    const auto areas = enlarged_areas(table.header(), entry, old.engine->members[disk].traits().size_bytes);
    if (!areas) continue;
    planned[disk] = *areas;
    enlarged.push_back({entry.name, entry.areas.size_bytes, areas->size_bytes});
  }
  if (planned.empty()) co_return enlarged;
  co_await start_and_drain(old);
  require_all_disks(*old.engine);

  environment.seed = old.engine->random.next();
  const std::function<void(TableData&)> convert = [&](TableData& data) {
    for (const auto& [disk, areas] : planned) data.disks[disk].areas = areas;
    ensure(is_consistent(data), "an enlarged disk has room for all that it had");
  };
  Recovered next = co_await recover(environment, settings, disks, true, nullptr, convert);
  require_all_disks(*next.engine);
  for (const auto& each : planned)
    co_await copy_sums(next.engine->members[each.first], table.disk(each.first).areas, each.second);
  co_await start_and_drain(next);
  co_return enlarged;
}

// The logs are emptied first, since a pool chooses hosts by rules of its own.
Task<bool> convert_to_pool(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks) {
  settings.layout = {};
  Recovered old = co_await recover(environment, settings, disks, true);
  const TableHeader& header = old.engine->table.header();
  if (header.layout == "pool") co_return false;
  if (!can_become_pool(header)) {
    refuse_conflict(
        "only a mirror of two or three disks that each hold the whole volume can become a pool in place, and "
        "this is a {} of {}. Create a pool on other disks, and copy the data to it",
        header.layout, old.engine->table.data_disks().size());
  }
  require_settled(*old.engine);
  co_await start_and_drain(old);
  require_all_disks(*old.engine);

  environment.seed = old.engine->random.next();
  const std::function<void(TableData&)> convert = make_pool;
  Recovered next = co_await recover(environment, settings, disks, true, nullptr, convert);
  require_all_disks(*next.engine);
  co_await start_and_drain(next);
  co_return true;
}

}  // namespace lull
