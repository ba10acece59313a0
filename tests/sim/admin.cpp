// An admin who gives random commands under load, and mends what has failed.
#include <algorithm>

#include "tests/sim/world.h"

namespace lull::sim {
namespace {

constexpr size_t kMostDrives = 14;

Drive& new_drive(World& world, Role role, uint64_t least_bytes) {
  std::deque<Drive>& drives = world.scenario.drives;
  Drive drive = pick_drive(world.random, drives.size(), role, world.scenario.settings, world.options);
  const uint64_t overhead_bytes = world.options.real_geometry ? 64 * kGiB : 900 * kKiB;
  const uint64_t bytes = least_bytes + (least_bytes == 0 ? 0 : overhead_bytes);
  if (drive.platter.size_bytes() < bytes) drive.platter = Platter(bytes, drive.platter.sector_bytes());
  drive.log_start = world.scenario.drives.front().log_start + (32 * kKiB);
  return drives.emplace_back(std::move(drive));
}

Task<> replace(World& world, DiskStatus disk) {
  Drive& drive =
      new_drive(world, disk.role, disk.role == Role::data ? disk.capacity_bytes + (128 * kKiB) : 0);
  if (world.random.chance(0.5)) drive.settings.name = disk.name;
  world.trace("admin: replace {} with {}", disk.name, drive.settings.path);
  Admin admin = world.admin();
  co_await admin.replace_disk(disk.name, connect(world.life, drive));
}

bool is_out(const DiskStatus& disk) {
  return disk.state == DiskState::failed || disk.state == DiskState::missing;
}

Task<> bring_back(World& world, DiskStatus disk) {
  Drive& drive = world.drive_at(disk.path);
  world.trace("admin: bring back {}", disk.name);
  drive.faults = {};
  world.life->changed.notify();
  co_await world.loop.sleep(std::chrono::seconds(12));  // for a hung operation or a change of speed to end
  if (world.life->over) co_return;
  drive.speed = Speed::high;
  drive.stuck = false;
  Admin admin = world.admin();
  bool has_lost_its_label = false;
  try {
    co_await admin.return_disk(disk.name, connect(world.life, drive));
  } catch (const Refusal& refusal) {
    world.trace("admin: refused: {}", refusal.what());
    has_lost_its_label = std::string(refusal.what()).find("label") != std::string::npos;
  }
  if (has_lost_its_label && !world.life->over) co_await replace(world, disk);
}

// One at a time, since a server does not open a drive that it has in service.
Task<> restore(World& world, DiskStatus disk) {
  co_await world.restoring.acquire(1);
  const auto is_still_out = [&](const DiskStatus& now) { return now.name == disk.name && is_out(now); };
  try {
    if (std::ranges::any_of(world.admin().status().disks, is_still_out)) co_await bring_back(world, disk);
  } catch (const Refusal& refusal) {
    world.trace("admin: refused: {}", refusal.what());
  }
  world.restoring.release(1);
}

Task<> change_disks(World& world, DiskStatus disk) {
  Random& random = world.random;
  Admin admin = world.admin();
  const uint64_t choice = random.below(5);
  world.trace("admin: change {} on {}", choice, disk.name);
  if (choice == 0) {
    admin.remove_disk(disk.name);
  } else if (choice == 1) {
    std::optional<uint64_t> size;
    if (random.chance(0.7) || world.options.real_geometry)
      size = world.volume->size_bytes() + (random.between(1, 500) * kSectorBytes);
    co_await admin.grow(size);
    if (!world.life->over) world.note_size(world.volume->size_bytes());
  } else if (world.scenario.drives.size() >= kMostDrives) {
    co_return;
  } else if (choice == 2) {
    Drive& drive = new_drive(world, random.chance(0.7) ? Role::data : Role::log, 0);
    co_await admin.add_disk(connect(world.life, drive));
  } else {
    co_await replace(world, disk);
  }
}

void steer(World& world, const DiskStatus& disk) {
  Random& random = world.random;
  Admin admin = world.admin();
  const uint64_t choice = random.below(10);
  const bool automatic = random.chance(0.3);
  world.trace("admin: command {} on {}", choice, disk.name);
  if (choice < 3) {
    admin.pin_speed(disk.name,
                    automatic ? std::nullopt : std::optional(static_cast<Speed>(random.below(kSpeeds))));
  } else if (choice < 6) {
    admin.pin_mode(disk.name, automatic ? std::nullopt
                                        : std::optional(random.pick(std::array{
                                              Mode::log, Mode::log, Mode::regular, Mode::replay})));
  } else if (choice == 6) {
    admin.drain();
  } else if (choice == 7) {
    if (random.chance(0.2)) return static_cast<void>(admin.scrub(disk.name));
    if (random.chance(0.2)) return static_cast<void>(admin.scrub_when_awake());
    note_scrub(world);
  } else if (choice == 8) {
    admin.set_dispatch(pick_dispatch(random, world.registry, world.options));
  } else {
    const PolicyChoice power = pick_power(random, world.registry, world.options);
    admin.plan_power(power);
    admin.set_power(power);
  }
}

}  // namespace

void update_config(World& world) {
  if (world.life->over || !world.volume) return;
  world.listed.clear();
  for (const DiskStatus& disk : world.admin().status().disks) {
    Drive& drive = world.drive_at(disk.path);
    drive.settings.name = disk.name;
    world.listed.push_back(&drive);
  }
}

void note_if_whole(World& world) {
  if (world.life->over || world.overwhelmed) return;
  const VolumeStatus status = world.admin().status();
  if (status.state != VolumeState::healthy || std::ranges::any_of(status.disks, is_out)) return;
  note_if_scrubbed(world);
  for (const DiskStatus& disk : status.disks) {
    const Drive& drive = world.drive_at(disk.path);
    if (drive.faults != Faults() || drive.has_rot || disk.queued > 0) return;
  }
  world.harmed.clear();
}

Task<> restore_disks(World& world) {
  const VolumeStatus status = world.admin().status();
  for (const DiskStatus& disk : status.disks) {
    if (is_out(disk) && !world.life->over) co_await restore(world, disk);
  }
}

// A pool may have grown onto a replacement that was then called off.
Task<> enlarge_outgrown_pool(World& world) {
  const VolumeStatus status = world.admin().status();
  uint64_t room = 0;
  for (const DiskStatus& disk : status.disks)
    room += disk.role == Role::data && !disk.leaving ? std::min(disk.capacity_bytes, status.used_bytes) : 0;
  if (status.layout.name != "pool" || room >= status.copies * status.used_bytes) co_return;
  world.trace("admin: add a disk");
  Admin admin = world.admin();
  co_await admin.add_disk(connect(world.life, new_drive(world, Role::data, status.size_bytes)));
}

Task<> run_admin(World& world) {
  Random& random = world.random;
  const double longest_rest = random.pick(std::array{0.1, 2.0, 30.0});
  const double disk_changes = random.pick(std::array{0.0, 0.1, 0.4});
  for (uint64_t left = random.pick(std::array{0U, 3U, 10U}); left > 0; --left) {
    co_await world.pause(from_seconds(random.fraction() * longest_rest));
    if (!world.running()) break;
    note_if_whole(world);
    const DiskStatus disk = random.pick(world.admin().status().disks);
    try {
      if (is_out(disk) && random.chance(0.5)) {
        co_await restore(world, disk);
      } else if (random.chance(disk_changes)) {
        co_await change_disks(world, disk);
      } else {
        steer(world, disk);
      }
    } catch (const Refusal& refusal) {
      world.trace("admin: refused: {}", refusal.what());
    }
  }
}

}  // namespace lull::sim
