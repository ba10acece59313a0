// Damage that no disk reports. It is drawn anywhere, and taken back only where the promises exempt it.
#include <algorithm>

#include "storage/format/label_search.h"
#include "tests/sim/world.h"

namespace lull::sim {
namespace {

enum class Area : uint8_t { cache, data, sums, log, table, label };

Range range_of(const DiskAreas& areas, Area area, uint64_t extent_bytes) {
  const auto from = [](DiskOffset start, uint64_t length) {
    return Range{start.bytes, start.bytes + length};
  };
  switch (area) {
    case Area::cache: return from(areas.data, areas.slots == 0 ? areas.last_label - areas.data : 0);
    case Area::data: return from(areas.data, areas.slots * extent_bytes);
    case Area::sums: return from(areas.sums, areas.sums_bytes);
    case Area::log: return from(areas.log, areas.log_bytes);
    case Area::table: return from(areas.table, 4 * areas.table_bytes);
    case Area::label: return from(areas.first_label, kPageBytes);
  }
  return {};
}

ReadBytes reader_of(Drive& drive) {
  const auto read = [](Drive& from, DiskOffset offset, uint64_t length) -> Task<Buffer> {
    const Buffer bytes = Buffer::allocate(length);
    from.platter.image().read(offset.bytes, bytes.bytes());
    co_return bytes;
  };
  return std::bind_front(read, std::ref(drive));
}

// Mostly in one of the latest writes, which is where it hurts.
uint64_t pick_offset(Random& random, const Drive& drive, Range area) {
  std::vector<Range> recent;
  for (const Range write : drive.recent_writes) {
    if (Ranges(area).covers(write)) recent.push_back(write);
  }
  if (!recent.empty() && random.chance(0.9)) area = random.chance(0.4) ? recent.back() : random.pick(recent);
  return area.from +
         random.below(random.chance(0.2) ? std::min<uint64_t>(area.length(), 128) : area.length());
}

// P10: this harms nothing, so it does not count as a fault.
void rot_cache(World& world, Drive& drive, Range area) {
  world.trace("rot in the cache of {}", drive.settings.path);
  if (area.length() == 0) return;
  if (world.random.chance(0.3)) return drive.platter.image().scramble(area.from, area.length());
  for (int left = 8; left > 0; --left)
    drive.platter.image().scramble(pick_offset(world.random, drive, area), 1);
}

// Until then, the regions that were being written at a crash are exempt.
bool is_recovering(const World& world) {
  return std::ranges::any_of(world.admin().jobs(), [](const Job& job) {
    return job.kind == Job::Kind::resync && job.disk.empty() && job.state != Job::State::done;
  });
}

// Data at home in a region that was being written at a crash.
void undo_in_dirty_extents(World& world, const TableData& table) {
  for (Drive& drive : world.scenario.drives) {
    const std::optional<Label> label = drive.decay.empty() ? std::nullopt : label_of(drive);
    for (size_t key = 0; label && key < table.copies.size(); ++key) {
      const Copy& copy = table.copies[key];
      if (!table.extents[key / table.header.copies].dirty || table.disks[copy.disk].uuid != label->disk_uuid)
        continue;
      const uint64_t slot = label->areas.data.bytes + (copy.slot * table.header.extent_bytes);
      drive.decay.undo({slot, slot + table.header.extent_bytes});
    }
  }
}

}  // namespace

std::optional<Label> label_of(Drive& drive) {
  return find_labels(reader_of(drive), drive.platter.size_bytes()).result().label;
}

void start_rot(World& world, Drive& drive, bool is_tolerated) {
  Random& random = world.random;
  const std::optional<Label> label = label_of(drive);
  if (!label) return;
  const DiskAreas& areas = label->areas;
  if (areas.slots == 0 && random.chance(0.5)) return rot_cache(world, drive, range_of(areas, Area::cache, 0));
  const Area area = random.pick(std::array{Area::data, Area::data, Area::data, Area::sums, Area::log,
                                           Area::log, Area::table, Area::label});
  const Range range = range_of(areas, area, *world.scenario.settings.extent_bytes);
  const uint64_t kind = random.below(4);
  const bool flips = kind < 2;
  // Data can be checked only while its sums are known.
  if (range.length() == 0 || (area == Area::data && (areas.sums_bytes == 0 || drive.may_lack_sums))) return;
  if (!is_tolerated &&
      (world.may_lose_data || !world.harmed.empty() || label->version == 1 || (area == Area::log && !flips)))
    return;
  if (!is_tolerated && area >= Area::table && kind == 3) return;  // it could hit both twins
  if (area == Area::data && (world.volume ? is_recovering(world) : !flips)) return;
  if (area == Area::sums) note_other_fault(world, drive);

  world.trace("rot {} in area {} of {}", kind, static_cast<int>(area), drive.settings.path);
  ++world.faults_drawn;
  world.may_lose_data |= !is_tolerated;
  world.harmed.insert(&drive);
  drive.has_rot = drive.ever_had_rot = true;
  drive.log_area = range_of(areas, Area::log, 0);
  if (!flips) return drive.decay.lose_next_write(range, kind == 3);
  for (uint64_t left = is_tolerated ? random.between(1, 3) : 1; left > 0; --left) {
    const uint64_t offset = pick_offset(random, drive, range);
    world.trace("flip at {}", offset);
    drive.decay.flip(drive.platter.image(), offset, std::byte{1} << random.below(8));
    if (area == Area::log && label->version == 1) break;  // a second could take the last trace of a batch
  }
}

void note_other_fault(World& world, Drive& drive) {
  ++world.faults_drawn;
  drive.may_lack_sums = true;
  if (const std::optional<Label> label = drive.decay.empty() ? std::nullopt : label_of(drive))
    drive.decay.undo(range_of(label->areas, Area::data, *world.scenario.settings.extent_bytes));
}

std::optional<TableData> table_with_an_update(World& world) {
  for (Drive& drive : world.scenario.drives) {
    const std::optional<Label> label =
        world.scenario.settings.layout.name == "parity" ? label_of(drive) : std::nullopt;
    if (!label || !label->holder) continue;
    const std::optional<StoredTable> table = read_stored_table(reader_of(drive), *label).result();
    if (table && table->data.header.undo.is_pending()) return table->data;
  }
  return std::nullopt;
}

bool may_pass_for_torn(const World& world) {
  return std::ranges::any_of(world.scenario.drives, &Drive::has_rot) && is_recovering(world);
}

void undo_exempt_rot(World& world) {
  std::deque<Drive>& drives = world.scenario.drives;
  if (std::ranges::all_of(drives, [](const Drive& drive) { return drive.decay.empty(); })) return;
  for (Drive& drive : drives) {
    const std::optional<Label> label = label_of(drive);
    const std::optional<StoredTable> table =
        label ? read_stored_table(reader_of(drive), *label).result() : std::nullopt;
    if (table) undo_in_dirty_extents(world, table->data);
    if (label)
      drive.decay.lose_no_write(range_of(label->areas, Area::data, *world.scenario.settings.extent_bytes));
    // Damage at the end of a log is told from a torn write only by a trace of the batch and another copy.
    const bool has_other_copy = !world.may_lose_data && !world.life->shifted;
    if (!has_other_copy || drive.lost_batch != LostBatch::none) drive.decay.undo(drive.log_area);
  }
}

void note_scrub(World& world) {
  const std::vector<Job> jobs = world.admin().jobs();
  const auto is_running = [](const Job& job) {
    return job.kind == Job::Kind::scrub && job.state == Job::State::running;
  };
  const bool has_faults =
      std::ranges::any_of(world.scenario.drives, [](const Drive& drive) { return drive.faults != Faults(); });
  if (std::ranges::any_of(jobs, is_running) || has_faults) return static_cast<void>(world.admin().scrub());
  if (world.admin().status().state != VolumeState::healthy) return static_cast<void>(world.admin().scrub());
  world.scrub = {.job = world.admin().scrub(), .faults_drawn = world.faults_drawn};
}

void note_if_scrubbed(World& world) {
  const std::vector<Job> jobs = world.admin().jobs();
  const auto job = std::ranges::find(jobs, world.scrub.job, &Job::id);
  if (job == jobs.end() || job->state != Job::State::done || world.scrub.faults_drawn != world.faults_drawn)
    return;
  for (Drive& drive : world.scenario.drives) {
    if (drive.last_lost_write >= job->started) continue;
    drive.decay = {};
    drive.has_rot = drive.may_lack_sums = false;
  }
}

}  // namespace lull::sim
