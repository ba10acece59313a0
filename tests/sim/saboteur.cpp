// Faults. Those that destroy data stay within what the volume promises to survive. Those beyond it can be
// mended, and are before the next start, which must then find every flushed write.
#include <algorithm>

#include "tests/sim/world.h"

namespace lull::sim {
namespace {

bool may_harm(const World& world, const Drive* drive) {
  return world.harmed.size() + (world.harmed.contains(drive) ? 0 : 1) < world.copies;
}

void break_drive(World& world, Drive& drive) {
  Random& random = world.random;
  Faults& faults = drive.faults;
  const double chance = random.pick(std::array{0.02, 0.3, 1.0});
  const uint64_t kind = random.below(8);
  world.trace("fault {} on {}, chance {}", kind, drive.settings.path, chance);
  if (kind == 0) faults.dead = true;
  if (kind == 1) faults.hung = true;
  if (kind == 2) faults.read_errors = chance;
  if (kind == 3) faults.write_errors = chance;
  if (kind == 4) faults.flush_errors = chance;
  if (kind == 5) faults.no_space = chance;
  if (kind == 5) faults.no_space_for_table = random.chance(0.4);
  if (kind == 6) {
    const uint64_t offset = world.options.real_geometry ? drive.platter.image().pick_written(random)
                                                        : random.below(drive.platter.size_bytes());
    faults.bad_from = round_down(offset, kPageBytes);
    faults.bad_to = faults.bad_from + (kPageBytes * random.between(1, 8));
  }
  if (kind == 7) faults.never_wakes = true;
  note_other_fault(world, drive);
  world.was_full |= faults.no_space > 0;
  world.harmed.insert(&drive);
}

void note_if_data_may_be_lost(World& world) {
  const auto loses_sectors = [](const Drive& drive) {
    return drive.has_rot || drive.faults.read_errors > 0 || drive.faults.bad_to > 0;
  };
  world.may_lose_data |= world.overwhelmed && std::ranges::any_of(world.scenario.drives, loses_sectors);
}

void put_to_sleep(World& world, const Drive& drive) {
  try {
    world.admin().pin_speed(drive.settings.name, Speed::standby);
  } catch (const Refusal& refusal) {
    world.trace("admin: refused: {}", refusal.what());
  }
}

// Every drive fails for a moment, as when their controller is reset. If it is over soon, and no flush is
// among what fails, clients must not notice. Otherwise the volume may fail, and has to go on once its disks
// are offered again.
Task<> reset_controller(World& world) {
  Random& random = world.random;
  const bool brief = random.chance(0.6);
  const Faults faults{.dead = !brief && random.chance(0.5),
                      .read_errors = random.pick(std::array{0.0, 1.0}),
                      .write_errors = 1,
                      .flush_errors = brief ? 0 : 1.0};
  const Duration length =
      from_seconds(random.fraction() * random.pick(std::array{0.01, 1.0, brief ? 8.0 : 40.0}));
  world.trace("reset for {} s, brief {}", to_seconds(length), brief);
  world.overwhelmed |= !brief;
  const size_t drives = world.scenario.drives.size();
  for (Drive& drive : world.scenario.drives) {
    drive.faults = faults;
    note_other_fault(world, drive);
    world.harmed.insert(&drive);
  }
  co_await world.pause(length);
  for (size_t i = 0; i < drives; ++i) world.scenario.drives[i].faults = {};
  world.trace("reset over");
  co_await world.pause(from_seconds(random.fraction() * 15));
  const bool failed_in_the_reset = world.has_failed;
  for (int round = 0; round < 2 && world.running(); ++round) co_await restore_disks(world);
  if (failed_in_the_reset && world.has_failed && world.running())
    violation("P11: the volume stays failed though its disks work again");
}

void scribble(World& world, Drive& drive, DiskOffset offset, uint64_t length) {
  world.trace("corrupt {} {}+{}", drive.settings.path, offset.bytes, length);
  drive.platter.image().scramble(offset.bytes, length);
  drive.decay.undo({round_down(offset.bytes, kSectorBytes), offset.bytes + length});
}

// As a partitioner would.
void overwrite_margins(World& world, Drive& drive, const DiskAreas& areas) {
  const uint64_t end = areas.last_label.bytes + kPageBytes;
  if (areas.format() > 1) scribble(world, drive, {}, areas.first_label.bytes);
  if (end < areas.size_bytes) scribble(world, drive, {end}, areas.size_bytes - end);
}

// One of two labels, or one twin of the table: every volume survives that on every disk.
void corrupt_one_of_two(World& world, Drive& drive, const Label& current) {
  Random& random = world.random;
  const DiskAreas& areas = current.areas;
  const unsigned half = current.table_half;
  const DiskOffset label = random.chance(0.5) ? areas.first_label : areas.last_label;
  if (random.chance(0.4)) return scribble(world, drive, label + 16, 64);  // past its magic
  // A spare table may not have been written anew since its other twin was hit.
  if (std::exchange(drive.corrupt_table_nonce, current.table_nonce) == current.table_nonce) return;
  scribble(world, drive, areas.table_part(half, random.below(2)) + random.below(3 * kPageBytes),
           random.between(1, 2 * kPageBytes));
}

void destroy(World& world, Drive& drive, const DiskAreas& areas, unsigned half) {
  Random& random = world.random;
  const uint64_t kind = random.below(6);
  if (kind == 0) {
    for (const DiskOffset offset : {areas.first_label, areas.last_label}) scribble(world, drive, offset, 64);
  } else if (kind == 1) {
    const uint64_t at = random.below(4 * kPageBytes);
    for (unsigned twin = 0; twin < 2; ++twin) scribble(world, drive, areas.table_part(half, twin) + at, 8);
  } else if (kind == 2) {  // a wipe or a copy that was cut short
    const uint64_t cut = random.between(1, (areas.size_bytes / kPageBytes) - 1) * kPageBytes;
    const bool wipe = random.chance(0.5);
    scribble(world, drive, {wipe ? 0 : cut}, wipe ? cut : areas.size_bytes - cut);
  } else if (const auto image = world.images.find(&drive); image != world.images.end()) {
    world.trace("old image on {}", drive.settings.path);
    drive.platter.image() = image->second;
    drive.decay = {};
  }
  world.harmed.insert(&drive);
}

// The write hole: as many disks as may be are lost in the middle of an update, most often its journals'.
void strike_update(World& world, const TableData& table) {
  Random& random = world.random;
  for (size_t left = world.copies - 1; left > 0; --left) {
    const DiskId host = random.pick(table.header.undo.journals).host;
    const DiskEntry& disk = random.chance(0.6) ? table.disks[host] : random.pick(table.disks);
    Drive& drive = world.drive_at(disk.path);
    if (!may_harm(world, &drive)) continue;
    world.harmed.insert(&drive);
    drive.faults.absent = random.chance(0.6);
    world.trace("{} of {} is lost", drive.faults.absent ? "all" : "the journal", disk.path);
    if (!drive.faults.absent)
      scribble(world, drive, disk.areas.journal(),
               random.chance(0.5) ? 1 : disk.areas.log - disk.areas.journal());
  }
}

}  // namespace

void mend_drives(World& world) {
  for (Drive& drive : world.scenario.drives) drive.faults = {};
  world.overwhelmed = false;
}

Task<> run_saboteur(World& world) {
  Random& random = world.random;
  const double longest_rest = random.pick(std::array{0.05, 1.0, 40.0});
  if (random.chance(0.15)) {
    co_await world.pause(from_seconds(random.fraction() * longest_rest));
    note_if_whole(world);
    if (world.running() && world.harmed.empty()) co_await reset_controller(world);
  }
  for (uint64_t left = random.pick(std::array{0U, 1U, 2U, 5U}); left > 0; --left) {
    co_await world.pause(from_seconds(random.fraction() * longest_rest));
    if (!world.running()) break;
    note_if_whole(world);
    Drive& drive = world.drive_at(random.pick(world.admin().status().disks).path);
    if (random.chance(0.5)) {
      start_rot(world, drive, may_harm(world, &drive));
      continue;
    }
    if (!may_harm(world, &drive) && (random.chance(0.7) || may_pass_for_torn(world))) continue;
    world.overwhelmed |= !may_harm(world, &drive);
    break_drive(world, drive);
    note_if_data_may_be_lost(world);
    if (drive.faults.never_wakes) put_to_sleep(world, drive);
  }
}

void sabotage_while_down(World& world, bool had_started) {
  Random& random = world.random;
  if (world.overwhelmed || random.chance(0.4)) mend_drives(world);
  world.was_full = std::ranges::any_of(world.scenario.drives,
                                       [](const Drive& drive) { return drive.faults.no_space > 0; });
  random.shuffle(world.listed);
  if (const std::optional<TableData> table = table_with_an_update(world); table && random.chance(0.7))
    return strike_update(world, *table);
  Drive& drive = *random.pick(world.listed);
  const std::optional<Label> label = label_of(drive);
  const bool at_rest = had_started && label && !drive.platter.has_unflushed();

  const uint64_t kind = random.below(14);
  if (kind == 0 && at_rest && drive.faults == Faults() && !world.harmed.contains(&drive)) {
    corrupt_one_of_two(world, drive, *label);
  } else if (kind == 1 && world.harmed.empty()) {
    for (Drive* each : world.listed) {
      each->faults.absent = random.chance(0.4);
      if (each->faults.absent) world.harmed.insert(each);
    }
    world.overwhelmed = world.harmed.size() >= world.copies;
  } else if (kind == 2 && may_harm(world, &drive)) {
    drive.faults.absent = true;
    world.harmed.insert(&drive);
  } else if (kind == 3 && may_harm(world, &drive)) {
    break_drive(world, drive);
  } else if ((kind == 4 || kind == 5) && at_rest && may_harm(world, &drive)) {
    destroy(world, drive, label->areas, label->table_half);
  } else if (kind == 6 && at_rest) {
    overwrite_margins(world, drive, label->areas);
  } else if (kind >= 7 && kind <= 10) {
    start_rot(world, drive, may_harm(world, &drive));
    undo_exempt_rot(world);
  } else if (kind >= 11 && at_rest) {
    world.images[&drive] = drive.platter.image();
  }
}

}  // namespace lull::sim
