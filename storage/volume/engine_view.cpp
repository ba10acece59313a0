#include "storage/volume/engine_view.h"

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {

EngineView::EngineView(Engine& engine) : engine_(engine) { list_disks(); }

void EngineView::list_disks() {
  const Table& table = engine_.table;
  data_disks_.clear();
  log_disks_.clear();
  for (DiskId disk; disk < table.disk_count(); ++disk) {
    const DiskEntry& entry = table.disk(disk);
    DiskView& view = engine_.member(disk).view;
    view.role = entry.role;
    view.leaving = entry.leaving;
    view.group = entry.group;
    view.slots = entry.areas.slots;
    view.log_size_bytes = entry.areas.log_bytes;
    if (entry.leaving || entry.standing == Standing::removed) continue;
    (entry.role == Role::data ? data_disks_ : log_disks_).push_back(disk);
  }
  std::ranges::stable_sort(data_disks_, {}, [&](DiskId disk) { return table.disk(disk).position; });
}

const DiskView& EngineView::disk(DiskId disk) const {
  Member& member = engine_.member(disk);
  DiskView& view = member.view;
  view.free_slots = engine_.table.slots(disk).free();
  view.mode = member.mode().value_or(engine_.replayer.writes_home_on(disk) ? Mode::replay : Mode::regular);
  view.load = member.load();
  view.log_used_bytes = engine_.logs.log(disk).used_bytes();
  return view;
}

Time EngineView::now() const { return engine_.loop.now(); }
size_t EngineView::copies() const { return engine_.table.copies(); }
uint64_t EngineView::extent_bytes() const { return engine_.table.header().extent_bytes; }
size_t EngineView::disk_count() const { return engine_.members.size(); }
size_t EngineView::extent_count() const { return engine_.table.extent_count(); }
Homes EngineView::homes(ExtentId extent) const { return engine_.table.homes(extent); }
uint32_t EngineView::accesses(ExtentId extent) const { return engine_.table.accesses(extent); }
bool EngineView::can_host(DiskId host, DiskId home) const { return engine_.hosting.allows(host, home); }
size_t EngineView::moves_pending() const { return engine_.mender.moves_pending(); }

}  // namespace lull
