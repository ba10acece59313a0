// A seed's run: several lives of the server, each ended by a crash or a stop, then one without faults in
// which all work has to finish.
#include <fmt/format.h>

#include <algorithm>

#include "storage/volume/upgrade.h"
#include "tests/sim/world.h"

namespace lull::sim {
namespace {

// Answered writes may be missing after a recovery only if the volume says so, and fails a flush.
void follow_recovery(World& world, const std::string& kind) {
  world.admits_loss |= kind == "writes-lost";
  if (kind == "reopening") {
    world.owes_an_error |= world.admits_loss && !world.flush_has_failed;
    world.model.reopen(std::exchange(world.admits_loss, false));
    world.flush_has_failed = false;
  }
  if (kind == "volume-recovered") {
    world.model.restarted();
    world.has_failed = false;
  }
}

void on_event(World& world, const Event& event) {
  world.trace("event {} {}: {}", event.kind, event.disk, event.message);
  if (world.life->over) return;
  if (event.kind == "disk-removed") update_config(world);
  follow_recovery(world, event.kind);
  world.has_failed |= event.kind == "volume-failed";
  if (event.kind == "volume-failed") {  // it will recover as from a crash
    for (Drive& drive : world.scenario.drives) drive.decay = {};
  }
  if (event.kind == "copies-differ" ||
      (event.kind == "data-lost" && !world.may_lose_data && !world.overwhelmed))
    violation("P8: " + event.message);
  const bool has_rot = std::ranges::any_of(world.scenario.drives, &Drive::ever_had_rot);
  if (event.kind == "checksum" && !has_rot && !world.may_lose_data && !world.overwhelmed)
    violation("a false alarm: " + event.message);
  if (world.has_failed && !world.overwhelmed)
    violation("P3: the volume failed with enough disks left: " + event.message);
  if (event.kind != "wake" || !event.cause) return;
  const std::string_view cause = event.cause->what;
  if (cause == "flush" || cause == "label" || cause == "stop" || cause == "checksums" ||
      cause == "read-cache")
    violation("P6: " + event.message);
}

Environment begin_life(World& world) {
  world.life = std::make_shared<Life>(world.loop, world.random.next());
  world.life->is_shifting = [&world] {
    return world.volume && std::ranges::any_of(world.admin().status().disks, [&](const DiskStatus& disk) {
             return disk.changing && serves_io(disk.speed) && serves_io(world.drive_at(disk.path).speed);
           });
  };
  world.winding_down = world.has_failed = world.flush_has_failed = world.owes_an_error = false;
  world.scrub = {};
  for (Drive& drive : world.scenario.drives) {
    drive.speed = Speed::high;
    drive.stuck = false;
  }
  const auto find_disk = [&world](DiskSettings settings) -> Task<FoundDisk> {
    FoundDisk found = connect(world.life, world.drive_at(settings.path));
    found.settings.name = settings.name;
    co_return found;
  };
  return {.loop = &world.loop,
          .registry = &world.registry,
          .seed = world.random.next(),
          .on_event = [&world](const Event& event) { on_event(world, event); },
          .find_disk = find_disk};
}

std::vector<FoundDisk> connect_all(World& world) {
  std::vector<FoundDisk> disks;
  disks.reserve(world.listed.size());
  for (Drive* drive : world.listed) disks.push_back(connect(world.life, *drive));
  return disks;
}

void create(World& world) {
  const VolumeSettings& settings = world.scenario.settings;
  for (Drive& drive : world.scenario.drives) world.listed.push_back(&drive);
  world.trace("format {}, checksums {}", settings.format.value(), settings.checksums.value());
  world.trace("{}; {}; {}; {} bytes in extents of {}", describe(settings.layout), describe(settings.dispatch),
              describe(settings.power), *settings.size_bytes, *settings.extent_bytes);
  const Environment environment = begin_life(world);
  const uint64_t size_bytes =
      finish(world.loop, create_volume(environment, settings, connect_all(world)), "create");
  if (world.options.real_geometry) world.windows = Windows(world.random, size_bytes, *settings.extent_bytes);
  world.note_size(size_bytes);
  world.has_checksums = std::exchange(world.scenario.settings.checksums, std::nullopt).value();
  for (Drive& drive : world.scenario.drives) {
    const DiskAreas areas = label_of(drive).value().areas;
    drive.log_start = areas.log.bytes;
    world.trace("{} {}: table {} log {} data {}, {} slots", drive.settings.path, drive.settings.model.name,
                areas.table.bytes, areas.log.bytes, areas.data.bytes, areas.slots);
  }
}

// A crash can hide that a disk was erased and left. With the config's other disks away, lull has no way to
// the ones that joined, and asks for them. Gives whether there were any.
bool list_newcomers(World& world) {
  const size_t before = world.listed.size();
  for (Drive& drive : world.scenario.drives) {
    if (std::ranges::count(world.listed, &drive) == 0 && label_of(drive)) world.listed.push_back(&drive);
  }
  return world.listed.size() > before;
}

bool start(World& world, uint64_t steps_until_crash) {
  const Environment environment = begin_life(world);
  world.life->steps_left = steps_until_crash;
  world.trace("start");
  try {
    world.volume =
        finish(world.loop, Volume::open(environment, world.scenario.settings, connect_all(world)), "a start");
  } catch (const Refusal& refusal) {
    world.trace("refused: {}", refusal.what());
    if (world.life->over || world.overwhelmed) return false;
    const bool blames_config = refusal.kind() == Refusal::Kind::not_found ||
                               refusal.kind() == Refusal::Kind::bad_input ||
                               std::string_view(refusal.what()).starts_with("no disk has a readable table");
    if (!blames_config || !list_newcomers(world))
      violation(fmt::format("P3: a start was refused: {}", refusal.what()));
  }
  if (!world.volume || world.life->over) return false;
  world.copies = world.admin().status().copies + world.admin().status().parities;
  world.has_checksums = world.admin().status().checksums;
  world.note_size(world.volume->size_bytes());
  world.model.restarted();
  if (world.random.chance(0.8)) update_config(world);
  return true;
}

// It may be refused, and a crash may cut it short anywhere.
void upgrade(World& world, uint64_t steps_until_crash) {
  const Environment environment = begin_life(world);
  world.life->steps_left = steps_until_crash;
  world.trace("upgrade");
  for (Drive& drive : world.scenario.drives) note_other_fault(world, drive);
  try {
    finish(world.loop, upgrade_volume(environment, world.scenario.settings, connect_all(world), true),
           "an upgrade");
  } catch (const Refusal& refusal) {
    world.trace("refused: {}", refusal.what());
  }
}

Task<> serve(World& world) {
  Random& random = world.random;
  Task<> admin = run_admin(world);
  Task<> saboteur = run_saboteur(world);
  if (random.chance(0.4)) co_await read_everything(world);
  std::vector<Task<>> clients;
  for (uint64_t i = random.between(1, 4); i > 0; --i)
    clients.push_back(run_client(world, ClientId(i), random.between(5, 40)));
  for (Task<>& client : clients) co_await client;
  co_await world.pause(from_seconds(random.pick(std::array{0.0, 0.0, 0.05, 7.0, 50.0})));
  note_if_whole(world);
  world.winding_down = true;
  world.life->changed.notify();
  co_await admin;
  co_await saboteur;
}

// The old engine is cut off from its disks and left to wind down. True if that was a crash.
bool end_life(World& world, bool in_order) {
  Life& life = *world.life;
  if (!in_order) life.end();
  Error error = Error::io;
  if (world.volume) error = finish(world.loop, world.volume->close(), "a stop");
  const bool crashed = life.over;
  const bool is_excused = world.overwhelmed || (error == Error::no_space && world.was_full);
  if (!crashed && world.volume && failed(error) && !is_excused) violation("a stop failed without cause");
  life.end();
  if (world.volume) {
    world.members.clear();
    for (const DiskStatus& disk : world.admin().status().disks)
      world.members.insert(&world.drive_at(disk.path));
  }
  world.volume.reset();
  world.loop.run_until(world.loop.now() + std::chrono::seconds(3));

  const bool power_cut = world.random.chance(0.6);
  world.trace("{}, {}", crashed ? "crash" : "stop", power_cut ? "power cut" : "power on");
  for (Drive& drive : world.scenario.drives) {
    if (power_cut) drive.platter.lose_power(world.random);
  }
  undo_exempt_rot(world);
  if (!crashed && !failed(error)) world.model.answer_flush(world.model.now());
  world.unflushed_at_risk |= life.shifted;
  world.model.crash(power_cut || life.dropped_data || world.overwhelmed);
  return crashed;
}

template <class Done>
void wait_until(World& world, const char* what, Done done) {
  for (const Time deadline = world.loop.now() + kPatience; !done();
       world.loop.run_until(world.loop.now() + std::chrono::seconds(3))) {
    if (world.loop.now() > deadline) violation(fmt::format("{} does not finish", what));
  }
}

Job run_job(World& world, uint64_t id, const char* what) {
  Job job;
  wait_until(world, what, [&] {
    const std::vector<Job> jobs = world.admin().jobs();
    const auto found = std::ranges::find(jobs, id, &Job::id);
    if (found != jobs.end()) job = *found;
    return found == jobs.end() || job.state != Job::State::running;
  });
  const bool is_excused = world.may_lose_data && job.kind == Job::Kind::scrub;
  if (job.state == Job::State::failed && !is_excused)
    violation(fmt::format("{} failed: {}", what, job.message));
  return job;
}

// With a client attached that only flushes, and status polled, a sleeping disk stays untouched.
void check_sleep(World& world) {
  Admin admin = world.admin();
  world.loop.run_until(world.loop.now() + std::chrono::minutes(3));
  std::map<const Drive*, uint64_t> sleepers;
  for (const Drive& drive : world.scenario.drives) {
    if (!serves_io(drive.speed) && !drive.changing) sleepers[&drive] = drive.operations;
  }
  const Time asleep = world.loop.now();
  for (int round = 0; round < 6 && !sleepers.empty(); ++round) {
    Request flush{.kind = Request::Kind::flush};
    if (failed(finish(world.loop, world.volume->perform(flush), "a flush")))
      violation("an idle flush failed");
    admin.status();
    world.loop.run_until(world.loop.now() + std::chrono::seconds(20));
  }
  const bool policy_acted = std::ranges::any_of(admin.events(), [&](const Event& event) {
    return event.time >= asleep && event.cause &&
           (event.cause->what == std::string("policy") || event.cause->what == std::string("move"));
  });
  for (const auto& [drive, operations] : sleepers) {
    if (drive->operations != operations && !policy_acted)
      violation(fmt::format("P6: {} got I/O while the volume was idle", drive->settings.path));
  }
}

void last_life(World& world) {
  mend_drives(world);
  world.was_full = false;
  for (Drive& drive : world.scenario.drives) drive.decay.lose_no_write();
  bool started = start(world, UINT64_MAX);
  if (!started) started = start(world, UINT64_MAX);  // with the newcomers listed
  if (!started) violation("P3: the last start failed");
  Admin admin = world.admin();
  if (world.random.chance(0.5)) finish(world.loop, read_everything(world), "a read");
  finish(world.loop, restore_disks(world), "restoring disks");
  finish(world.loop, enlarge_outgrown_pool(world), "adding a disk");
  wait_until(world, "rebuilding", [&] { return admin.status().state == VolumeState::healthy; });
  finish(world.loop, run_client(world, ClientId(1), 10), "a request");
  const auto has_rot = [](const Drive& drive) { return drive.has_rot; };
  for (int round = 0;
       round < 2 && (world.may_lose_data || std::ranges::any_of(world.scenario.drives, has_rot)); ++round) {
    run_job(world, admin.scrub(), "a scrub");  // the first may have begun before the rot
    wait_until(world, "rebuilding", [&] { return admin.status().state == VolumeState::healthy; });
  }
  if (world.random.chance(0.3)) check_sleep(world);

  if (run_job(world, admin.scrub(), "a scrub").repaired > 0)
    violation("P2: a scrub found copies that differ");
  // A read or a drain wakes disks, and the trims that were waiting for those make new records.
  const bool has_trims = admin.status().put_off_trim_bytes > 0;
  finish(world.loop, read_everything(world), "a read");
  if (has_trims) world.loop.run_until(world.loop.now() + std::chrono::seconds(30));
  uint64_t put_off = 0;
  do {
    put_off = admin.status().put_off_trim_bytes;
    run_job(world, admin.drain(), "a drain");
    world.loop.run_until(world.loop.now() + std::chrono::seconds(put_off > 0 ? 30 : 0));
  } while (admin.status().put_off_trim_bytes != put_off);
  for (const DiskStatus& disk : admin.status().disks) {
    if (disk.log_bytes > 0) violation(fmt::format("the log of {} is not empty after a drain", disk.name));
  }
  finish(world.loop, read_everything(world), "a read");
  end_life(world, true);
}

}  // namespace

Outcome simulate(uint64_t seed, const Registry& registry, const Options& options) {
  World world(seed, registry, options);
  Random& random = world.random;
  create(world);
  uint64_t crashes = 0;
  Random aside(~seed);  // so that a rescue leaves the course of the run as it is
  for (uint64_t lives = random.between(4, 10); lives > 0; --lives) {
    const uint64_t steps = random.between(1, random.pick(std::array{150U, 500U, 1500U, 1000000U}));
    if (!world.has_checksums && random.chance(0.2)) {
      upgrade(world, random.between(1, 1200));
      crashes += end_life(world, true) ? 1 : 0;
      if (random.chance(0.3)) sabotage_while_down(world, false);
    }
    const bool started = start(world, steps);
    if (started) {
      world.unflushed_at_risk = false;
      finish(world.loop, serve(world), "a request or a command");
    }
    crashes += end_life(world, random.chance(0.2)) ? 1 : 0;
    if (aside.chance(0.3)) try_rescue(world, aside.next());
    if (started || world.overwhelmed || random.chance(0.5)) sabotage_while_down(world, started);
    // A write answered while one disk changed speed is on the other alone.
    if (world.unflushed_at_risk && !world.harmed.empty()) world.model.crash(true);
  }
  last_life(world);
  Digest digest;
  for (const Drive& drive : world.scenario.drives) digest.add({drive.digest.value()});
  return {.crashes = crashes, .digest = digest.value()};
}

}  // namespace lull::sim
