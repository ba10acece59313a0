#include "storage/volume/report.h"

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {
namespace {

Stage stage_of(const Engine& engine, DiskId disk) {
  if (engine.members[disk].steering().replay_writes()) return Stage::write_home;
  if (engine.policies.layout().on_duty(disk)) return Stage::log;
  return engine.members[disk].steering().replay_reads() ? Stage::read_log : Stage::idle;
}

uint64_t bytes_due(const Engine& engine, DiskId disk) {
  return (engine.mender.copies_due(disk) * engine.table.extent_bytes()) + engine.damage.bytes_to_mend(disk);
}

DiskState state_of(const Engine& engine, const Member& member) {
  if (!member.in_service()) return member.is_present() ? DiskState::failed : DiskState::missing;
  return bytes_due(engine, member.id()) > 0 ? DiskState::rebuilding : DiskState::ok;
}

DiskStatus report_disk(const Engine& engine, const Member& member) {
  const DiskId disk = member.id();
  const DiskView& view = engine.view.disk(disk);
  const DiskAreas& areas = engine.table.disk(disk).areas;
  const uint64_t extent_bytes = engine.table.header().extent_bytes;
  const Meter& meter = member.spindle().meter();
  const Time now = engine.runtime.now();
  DiskStatus status{.name = member.name(),
                    .path = member.settings().path,
                    .model = member.settings().model.name,
                    .identity = engine.table.disk(disk).uuid,
                    .leaving = view.leaving,
                    .role = view.role,
                    .parity = engine.table.has_parity() && view.role == Role::data ? size_t{view.group} : 0,
                    .state = state_of(engine, member),
                    .problem = member.in_service() ? "" : member.problem(),
                    .size_bytes = areas.size_bytes,
                    .capacity_bytes = areas.slots * extent_bytes,
                    .used_bytes = engine.table.copies_on(disk) * extent_bytes,
                    .stale_bytes = member.in_service() ? bytes_due(engine, disk)
                                                       : engine.table.stale_on(disk) * extent_bytes,
                    .mode = view.mode,
                    .speed = view.speed,
                    .changing = view.changing,
                    .mode_pinned = member.steering().pinned_mode().has_value(),
                    .speed_pinned = member.steering().pinned_speed().has_value(),
                    .power_controlled = member.spindle().controlled(),
                    .log_bytes = engine.logs.live_bytes(disk),
                    .log_size_bytes = areas.log_bytes,
                    .awaiting_bytes = view.awaiting_bytes,
                    .utilisation = meter.utilisation(now, view.load.busy),
                    .watts = meter.watts(now, view.load.busy),
                    .queued = view.queued,
                    .load = view.load,
                    .errors = member.errors(),
                    .checksums = areas.sums_bytes > 0,
                    .checksum_errors = member.checksum_errors(),
                    .mended_bytes = member.mended_bytes(),
                    .energy = meter.read(now, view.load.busy),
                    .wear = view.wear};
  if (status.parity > 0) {  // it has as many rows in use as the fullest data disk, or a few more
    status.used_bytes = 0;
    for (const Table::Column& column : engine.table.columns())
      status.used_bytes =
          std::max(status.used_bytes, (column.slots.count() - column.slots.free()) * extent_bytes);
  }
  if (const CacheDisk* cache = engine.cache.on(disk); cache != nullptr && member.in_service()) {
    status.cache_size_bytes = cache->layout().bytes();
    status.cache_used_bytes = cache->index().cached_bytes();
    status.cache_written_bytes = cache->written_bytes();
  }
  if (view.role != Role::data || view.leaving) return status;
  if (engine.policies.layout().has_stages()) status.stage = stage_of(engine, disk);
  const std::optional<DiskId> host = engine.policies.layout().offload_host(engine.view, disk);
  if (host && *host < engine.members.size()) status.offload_host = engine.members[*host].name();
  return status;
}

// A pool is whole again once a lost disk's copies are on the others.
VolumeState state_of(const Engine& engine) {
  if (engine.runtime.failed()) return VolumeState::failed;
  const Table& table = engine.table;
  bool rebuilding = table.unsynced_count() > 0 || engine.row_mender.has_work();
  for (const auto& member : engine.members) {
    const DiskId disk = member->id();
    if (member->in_service()) {
      rebuilding |= bytes_due(engine, disk) > 0;
    } else if (table.copies_on(disk) > 0 && engine.mender.is_being_emptied(disk)) {
      rebuilding = true;
    } else if (table.copies_on(disk) > 0 ||
               !(table.disk(disk).leaving ||
                 (table.header().elastic && table.disk(disk).role == Role::data))) {
      return VolumeState::degraded;
    }
  }
  return rebuilding ? VolumeState::rebuilding : VolumeState::healthy;
}

}  // namespace

VolumeStatus report_status(const Engine& engine) {
  const TableHeader& header = engine.table.header();
  const auto stats = [&](Request::Kind kind) { return engine.stats[static_cast<size_t>(kind)]; };
  VolumeStatus status{
      .name = header.name,
      .size_bytes = engine.size_bytes,
      .extent_bytes = header.extent_bytes,
      .used_bytes = std::min(engine.size_bytes, engine.table.placed_count() * header.extent_bytes),
      .copies = engine.redundancy.copies_per_extent() - header.parities,
      .parities = header.parities,
      .format = header.format,
      .checksums = header.checksums,
      .read_only = engine.settings.refuses_writes(),
      .state = state_of(engine),
      .problem = engine.runtime.failure(),
      .uptime = engine.runtime.now(),
      .layout = engine.policies.layout_choice(),
      .dispatch = engine.policies.dispatch_choice(),
      .power = engine.policies.power_choice(),
      .reads = stats(Request::Kind::read),
      .writes = stats(Request::Kind::write),
      .zeroes = stats(Request::Kind::zero),
      .flushes = stats(Request::Kind::flush),
      .reads_waited = engine.reader.reads_waited(),
      .cache = engine.front.stats(),
      .put_off_trim_bytes = engine.trims.bytes(),
      .power_advice = engine.policies.power().advice(engine.view, engine.policies.layout()),
      .index_bytes = engine.index.memory_bytes(),
      .moved_copies = engine.copier.moved_copies(),
      .checksum_memory_bytes = engine.sums.memory_bytes(),
      .lost_bytes = engine.table.marks(Mark::lost).bytes(),
      .differing_bytes = engine.table.marks(Mark::differing).bytes(),
      .rolled_back_bytes = engine.table.marks(Mark::rolled_back).bytes()};
  for (const auto& member : engine.members) {
    if (!engine.table.is_removed(member->id())) status.disks.push_back(report_disk(engine, *member));
    if (const CacheDisk* cache = engine.cache.on(member->id()))
      status.cache_memory_bytes += cache->index().memory_bytes();
  }
  return status;
}

}  // namespace lull
