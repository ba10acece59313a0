#include "storage/volume/admin.h"

#include <fmt/format.h>

#include "storage/background/power_plan.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/start/examined_disk.h"
#include "storage/start/plan.h"
#include "storage/volume/report.h"
#include "storage/volume/roster.h"
#include "storage/volume/supervisor.h"

namespace lull {
namespace {

void require_running(const Engine& engine) {
  if (engine.runtime.failed())
    refuse_as(Refusal::Kind::unavailable, "the volume has failed: {}", engine.runtime.failure());
  if (engine.runtime.stopping()) refuse_as(Refusal::Kind::unavailable, "the server is stopping");
}

Member& member_named(const Engine& engine, const std::string& name) {
  require_running(engine);
  const std::optional<DiskId> disk = engine.table.find_disk(name);
  if (!disk)
    refuse_as(Refusal::Kind::not_found, "there is no disk \"{}\"; `lull status` lists them", printable(name));
  return engine.members[*disk];
}

Member& working_member(const Engine& engine, const std::string& name) {
  Member& member = member_named(engine, name);
  if (!member.in_service()) refuse_conflict("disk {} is out of service: {}", name, member.problem());
  return member;
}

// Commands that wait take turns, and the engine outlives them.
class Turn {
 public:
  explicit Turn(Engine& engine) : engine_(engine), ticket_(engine.commands) {}
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  ~Turn() { engine_.admin_turn.release(1); }

  Task<> wait() { return engine_.admin_turn.acquire(1); }

 private:
  Engine& engine_;
  InFlight::Ticket ticket_;
};

// The mender's job, which may have ended already, or one that it will end at once for want of work.
uint64_t job_for(Engine& engine, Job::Kind kind, const std::string& disk, Time since) {
  engine.mender.poke();
  engine.mender.update_jobs();
  const std::vector<Job> jobs = engine.runtime.jobs().recent();
  const auto job = std::find_if(jobs.rbegin(), jobs.rend(), [&](const Job& each) {
    return each.kind == kind && each.disk == disk &&
           (each.state == Job::State::running || each.started >= since);
  });
  return job != jobs.rend() ? job->id : engine.runtime.jobs().start(kind, disk, 0);
}

Task<> run_drain(Engine& engine) {
  const InFlight::Ticket ticket(engine.commands);
  Error error = Error::none;
  for (engine.drain_again = true; !failed(error) && std::exchange(engine.drain_again, false);)
    error = co_await engine.replayer.drain();
  if (Job* job = engine.runtime.jobs().running(Job::Kind::drain))
    engine.runtime.jobs().finish(*job, failed(error) ? describe(error) : "");
}

Task<ExaminedDisk> examine_new_disk(Engine& engine, FoundDisk disk, bool force) {
  const std::string content = disk.content;
  ExaminedDisk examined = co_await examine(engine.runtime, engine.members, std::move(disk), Purpose::write);
  if (examined.label_is_inferred) {
    examined.label.reset();
    examined.has_leftover_label = false;
  }
  if (!examined.member->in_service()) {
    refuse_as(Refusal::Kind::unavailable, "{} cannot be used: {}", examined.path(),
              examined.member->problem());
  }
  if (examined.label && examined.label->volume_uuid != engine.volume_uuid) {
    refuse_conflict(
        "{} belongs to another lull volume; if you no longer need what it holds, wipe its first and last 2 "
        "MiB",
        examined.path());
  }
  if (examined.has_leftover_label) {
    refuse_conflict(
        "{} holds {} and an old lull label; if you no longer need either, wipe its first and last 2 MiB",
        examined.path(), examined.content);
  }
  if (!examined.label && !content.empty() && !force)
    refuse_conflict("{} holds {}; to overwrite it, use force (--force)", examined.path(), content);
  co_return examined;
}

std::optional<DiskId> member_with_label(const Engine& engine, const ExaminedDisk& examined) {
  for (DiskId disk; examined.label && disk < engine.table.disk_count(); ++disk) {
    const DiskEntry& entry = engine.table.disk(disk);
    if (entry.uuid == examined.label->disk_uuid && entry.standing != Standing::removed) return disk;
  }
  return std::nullopt;
}

// What happens if the disk offered is not the one whose place it is to take.
enum class Newcomer : uint8_t { refused, if_blank, overwritten };

// A volume that has failed can take only its own disks back.
Task<uint64_t> reopen_with(Supervisor& supervisor, std::string name, FoundDisk disk) {
  std::optional<DiskId> known;
  {
    Engine& engine = supervisor.engine();
    Turn turn(engine);
    co_await turn.wait();
    if (engine.runtime.stopping()) require_running(engine);
    const ExaminedDisk examined = co_await examine_new_disk(engine, disk, true);
    known = member_with_label(engine, examined);
    if (!known || known != engine.table.find_disk(name) || engine.members[*known].in_service())
      require_running(engine);
    disk.settings.name = name;
    disk.settings.role = engine.table.disk(*known).role;
  }
  const Time start = supervisor.engine().runtime.now();
  co_await supervisor.reopen(*known, std::move(disk));
  co_return job_for(supervisor.engine(), Job::Kind::resync, name, start);
}

Task<uint64_t> put_in_place(Supervisor& supervisor, std::string name, FoundDisk disk, Newcomer newcomer) {
  if (supervisor.awaits_a_disk())
    co_return co_await reopen_with(supervisor, std::move(name), std::move(disk));
  Engine& engine = supervisor.engine();
  Turn turn(engine);
  co_await turn.wait();
  const Time start = engine.runtime.now();
  const DiskId old = member_named(engine, name).id();
  disk.settings.role = engine.table.disk(old).role;
  if (disk.settings.name.empty()) disk.settings.name = name;
  ExaminedDisk examined = co_await examine_new_disk(engine, disk, newcomer != Newcomer::if_blank);
  require_running(engine);

  const std::optional<DiskId> known = member_with_label(engine, examined);
  if (known && (known != old || engine.members[old].in_service())) {
    refuse_conflict("{} is disk {} of this volume already", disk.settings.path,
                    engine.table.disk(*known).name);
  }
  if (known) {
    co_await take_back(engine, old, examined);
    co_return job_for(engine, Job::Kind::resync, name, start);
  }
  if (newcomer == Newcomer::refused)
    refuse_conflict("{} does not have the label of disk {}", disk.settings.path, name);
  if (engine.table.disk(old).leaving) refuse_conflict("disk {} is leaving already", name);
  examined.member.reset();
  const DiskId added = co_await join(engine, engine.volume_uuid, std::move(disk), old);
  const bool holds_data = engine.table.disk(old).role == Role::data;
  co_return job_for(engine, holds_data ? Job::Kind::replace : Job::Kind::remove,
                    engine.table.disk(holds_data ? added : old).name, start);
}

Task<> add(Engine& engine, FoundDisk disk, bool force) {
  Turn turn(engine);
  co_await turn.wait();
  require_running(engine);
  std::optional<DiskId> known;
  {
    const ExaminedDisk examined = co_await examine_new_disk(engine, disk, force);
    known = member_with_label(engine, examined);
  }
  if (known)
    refuse_conflict("{} is disk {} of this volume already", disk.settings.path,
                    engine.table.disk(*known).name);
  co_await join(engine, engine.volume_uuid, std::move(disk), std::nullopt);
}

// In a stripe or a mirror, a disk whose replacement fails stays in its place, and may be too small for more
// extents.
void require_fixed_homes(const Table& table) {
  for (DiskId disk; !table.header().can_grow() && disk < table.disk_count(); ++disk) {
    if (table.replacement_of(disk) && !table.is_removed(disk))
      refuse_conflict("a disk is still being replaced; wait for that with `lull jobs --wait`");
  }
}

Task<> grow_volume(Engine& engine, std::optional<uint64_t> size_bytes) {
  Turn turn(engine);
  co_await turn.wait();
  require_running(engine);
  const TableHeader& header = engine.table.header();
  if (!can_use_more_room(header)) refuse_conflict("a volume with layout {} cannot grow", header.layout);
  require_columns_settled(engine.table);
  uint64_t extents =
      std::min(engine.policies.layout().capacity(rooms_of(engine.table, std::nullopt)), kMaxExtents);
  const size_t disks = std::min(kMaxDisks, engine.table.disk_count() + kSpareDiskEntries);
  while (extents > engine.table.extent_count() && !table_has_room(engine.table, disks, extents))
    extents -= divide_up(extents, 1024);
  extents = round_down(extents, std::max<uint64_t>(header.stripe_sets, 1));
  const uint64_t most = std::max(extents * header.extent_bytes, header.size_bytes);
  if (size_bytes > most || (!header.can_grow() && !size_bytes && most == header.size_bytes)) {
    refuse_conflict(
        "the volume cannot grow past {} ({} bytes), which is the most that its disks hold; {} first. If they "
        "were enlarged in place, stop the server and run `lull enlarge CONFIG`",
        format_bytes(most), most, header.can_grow() ? "add a disk" : "replace each with a larger one");
  }
  const uint64_t size = rounded_size(size_bytes.value_or(most));
  if (size < header.size_bytes) refuse_input("the volume has {} bytes, and cannot shrink", header.size_bytes);
  require_fixed_homes(engine.table);

  engine.table.grow(size);
  const Error error = co_await engine.committer.commit();
  if (failed(error))
    refuse_as(Refusal::Kind::unavailable, "the table could not be written: {}", describe(error));
  engine.size_bytes = size;
  engine.runtime.events().add(
      Event::Level::info, "grown", "",
      fmt::format("the volume has {} now; clients see that when they connect again", format_bytes(size)));
}

Task<> forget(Engine& engine) {
  const InFlight::Ticket ticket(engine.commands);
  require_running(engine);
  engine.damage.forget();
  if (!engine.committer.would_wake_a_disk()) co_await engine.committer.commit();
}

}  // namespace

Engine& Admin::engine() const { return supervisor_.engine(); }

VolumeStatus Admin::status() const { return report_status(engine()); }
std::vector<Event> Admin::events() const { return engine().runtime.events().recent(); }

std::vector<Job> Admin::jobs() const {
  if (Job* job = engine().runtime.jobs().running(Job::Kind::drain))
    Jobs::report(*job, engine().replayer.drain_left_bytes());
  return engine().runtime.jobs().recent();
}

DamageList Admin::damage() const { return engine().damage.list(); }
Task<> Admin::forget_damage() { return forget(engine()); }

void Admin::restore_energy(const std::string& disk, const EnergyUse& earlier) {
  if (const std::optional<DiskId> id = engine().table.find_disk(disk))
    engine().members[*id].spindle().add_energy(earlier);
}

void Admin::limit_wear(const std::string& disk, double starts_left, double unloads_left) {
  if (const std::optional<DiskId> id = engine().table.find_disk(disk))
    engine().members[*id].spindle().limit_wear(starts_left, unloads_left);
}

void Admin::pin_mode(const std::string& disk, std::optional<Mode> mode) {
  Member& member = working_member(engine(), disk);
  if (mode && engine().table.disk(member.id()).role == Role::log)
    refuse_conflict("disk {} only holds a log, so it has no mode", disk);
  member.steering().pin_mode(mode);
  engine().replayer.poke();
}

void Admin::pin_speed(const std::string& disk, std::optional<Speed> speed) {
  Member& member = working_member(engine(), disk);
  if (speed && !member.spindle().can_reach(*speed)) {
    refuse_conflict(
        "{}",
        member.spindle().controlled()
            ? fmt::format("disk {} cannot go to {}: its model or its power control lacks that speed", disk,
                          name_of(*speed))
            : fmt::format("lull does not control the speed of disk {}; set its power_control, or emulate it",
                          disk));
  }
  engine().governor.pin_speed(member, speed);
}

void Admin::set_dispatch(const PolicyChoice& choice) { engine().policies.set_dispatch(choice); }
void Admin::set_power(const PolicyChoice& choice) { engine().governor.set_policy(choice); }
PowerPlan Admin::plan_power(const PolicyChoice& choice) const {
  return lull::plan_power(engine().members, engine().table, engine().policies, choice);
}

uint64_t Admin::drain() {
  require_running(engine());
  if (const Job* job = engine().runtime.jobs().running(Job::Kind::drain)) {
    engine().drain_again = true;
    return job->id;
  }
  const uint64_t id =
      engine().runtime.jobs().start(Job::Kind::drain, "", engine().replayer.drain_left_bytes());
  run_drain(engine()).detach();
  return id;
}

uint64_t Admin::scrub_when_awake() {
  require_running(engine());
  return engine().mender.start_patient_scrub();
}

uint64_t Admin::scrub(const std::string& disk) {
  require_running(engine());
  if (disk.empty()) return engine().mender.start_scrub(std::nullopt);
  const DiskId id = working_member(engine(), disk).id();
  const TableHeader& header = engine().table.header();
  if (!engine().sums.exist_on(id))
    refuse_conflict("disk {} has no checksums for data at home, so only a scrub of all disks can check it",
                    disk);
  if (header.scrub_next && header.scrub_disk != id)
    refuse_conflict("another scrub is under way; wait until `lull jobs` shows that it has ended");
  return engine().mender.start_scrub(id);
}

Task<uint64_t> Admin::replace_disk(std::string name, FoundDisk disk, bool force) {
  return put_in_place(supervisor_, std::move(name), std::move(disk),
                      force ? Newcomer::overwritten : Newcomer::if_blank);
}
Task<uint64_t> Admin::return_disk(std::string name, FoundDisk disk) {
  return put_in_place(supervisor_, std::move(name), std::move(disk), Newcomer::refused);
}
Task<> Admin::add_disk(FoundDisk disk, bool force) { return add(engine(), std::move(disk), force); }
Task<> Admin::grow(std::optional<uint64_t> size_bytes) { return grow_volume(engine(), size_bytes); }

uint64_t Admin::remove_disk(const std::string& name) {
  const DiskId disk = member_named(engine(), name).id();
  if (const std::optional<DiskId> replacement = engine().table.replacement_of(disk)) {
    return job_for(engine(), Job::Kind::replace, engine().table.disk(*replacement).name, kNever);
  }
  begin_removal(engine(), disk);
  return job_for(engine(), Job::Kind::remove, name, kNever);
}

}  // namespace lull
