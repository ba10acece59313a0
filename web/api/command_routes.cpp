// The routes that act on disks and start jobs.
#include <unistd.h>

#include "input/disk_shape.h"
#include "storage/base/refuse.h"
#include "web/api/route.h"

namespace lull {
namespace {

using namespace shapes;

template <class Enum>
Shape pin_shape(const char* name, Enum last) {
  std::vector<std::string> choices;
  for (int value = 0; value <= static_cast<int>(last); ++value)
    choices.emplace_back(name_of(static_cast<Enum>(value)));
  choices.emplace_back("auto");
  return choice(name, choices, "auto hands it back to the power policy.");
}

// No value for "auto".
template <class Enum>
std::optional<Enum> read_pin(const std::string& word, Enum last) {
  for (int value = 0; value <= static_cast<int>(last); ++value) {
    if (word == name_of(static_cast<Enum>(value))) return static_cast<Enum>(value);
  }
  return std::nullopt;
}

Json pin_disk(const ApiCall& call) {
  const std::string mode = call.body.value("mode", "");
  const std::string speed = call.body.value("speed", "");
  if (mode.empty() && speed.empty()) refuse_input(R"(give a mode or a speed, as in {{"speed": "standby"}})");
  call.engine.call([name = call.target, mode, speed](Admin& admin) {
    const VolumeStatus status = admin.status();
    const DiskStatus& before = disk_named(status, name);
    if (!mode.empty()) admin.pin_mode(name, read_pin(mode, Mode::replay));
    try {
      if (!speed.empty()) admin.pin_speed(name, read_pin(speed, Speed::standby));
    } catch (const Refusal&) {
      if (!mode.empty()) admin.pin_mode(name, before.mode_pinned ? std::optional(before.mode) : std::nullopt);
      throw;
    }
    return true;
  });
  return show_disk(call);
}

// A disk on its way in, between an HTTP thread and the engine.
struct Joining {
  JoiningDisk disk;
  bool force = false;
  std::shared_ptr<EngineCaller> engine;
  std::string name;  // results
  uint64_t job = 0;
  std::vector<std::string> warnings;
};

Shape joining_shape() {
  Shape shape = joining_disk_shape();
  shape.parts.push_back(key("force", Shape::Type::flag, "Overwrites a file system or a partition table."));
  std::ranges::find(shape.parts, "power_control", &Shape::key)->help = "The API cannot set a command to run.";
  return shape;
}

Task<> join(Admin admin, std::shared_ptr<Joining> joining) {
  const std::string replaces = joining->disk.replaces;
  if (!replaces.empty()) joining->disk.current_path = disk_named(admin.status(), replaces).path;
  OpenedDisk opened = co_await joining->engine->open_disk(joining->disk);
  if (opened.returned) {
    joining->job = *opened.returned;
    co_return;
  }
  joining->warnings = opened.warnings;
  joining->name = opened.found.settings.name;
  const std::string path = opened.found.settings.path;
  try {
    if (replaces.empty()) {
      co_await admin.add_disk(std::move(opened.found), joining->force);
    } else {
      joining->job = co_await admin.replace_disk(replaces, std::move(opened.found), joining->force);
    }
  } catch (const Refusal& refusal) {
    // Only a disk that was `unavailable` may have joined all the same.
    if (opened.made && refusal.kind() != Refusal::Kind::unavailable) unlink(path.c_str());
    throw;
  }
  opened.on_joined();
  const std::string failure = co_await joining->engine->link().save_disks();
  if (!failure.empty()) joining->warnings.push_back(failure);
}

std::shared_ptr<Joining> bring_in(const ApiCall& call) {
  Json entry = call.body;
  entry.erase("force");
  const auto joining =
      std::make_shared<Joining>(Joining{.disk = {.replaces = call.target, .json = to_text(entry)},
                                        .force = call.body.value("force", false),
                                        .engine = call.engine.shared_from_this()});
  call.engine.run([joining](Admin admin) { return join(admin, joining); });
  return joining;
}

Json with_warnings(Json reply, const Joining& joined) {
  if (!joined.warnings.empty()) reply["warnings"] = joined.warnings;
  return reply;
}

Json add_disk(const ApiCall& call) {
  const std::shared_ptr<Joining> joined = bring_in(call);
  return with_warnings(show_disk({.engine = call.engine, .target = joined->name}), *joined);
}

Json replace_disk(const ApiCall& call) {
  const std::shared_ptr<Joining> joined = bring_in(call);
  return with_warnings(show_job(call.engine, joined->job), *joined);
}

Json remove_disk(const ApiCall& call) {
  const auto job = std::make_shared<uint64_t>();
  call.engine.run([name = call.target, job, save = call.engine.link().save_disks](Admin admin) -> Task<> {
    *job = admin.remove_disk(name);
    co_await save();
  });
  return show_job(call.engine, *job);
}

Json start_drain(const ApiCall& call) {
  return show_job(call.engine, call.engine.call([](Admin& admin) { return admin.drain(); }));
}

Json start_scrub(const ApiCall& call) {
  const std::string disk = call.body.value("disk", "");
  return show_job(call.engine, call.engine.call([disk](Admin& admin) { return admin.scrub(disk); }));
}

Json forget_damage(const ApiCall& call) {
  call.engine.run([](Admin admin) -> Task<> { co_await admin.forget_damage(); });
  return show_damage(call);
}

Json grow_volume(const ApiCall& call) {
  std::optional<uint64_t> size;
  if (call.body.contains("size")) size = call.body["size"].get<uint64_t>();
  call.engine.run([size](Admin admin) -> Task<> { co_await admin.grow(size); });
  return show_volume(call.engine);
}

}  // namespace

std::vector<Route> command_routes() {
  return {
      {"PATCH", "/api/v1/disks/{name}", "Pins a disk's mode or speed until the server stops.", pin_disk,
       "Disk", 200, object("", "", {pin_shape("mode", Mode::replay), pin_shape("speed", Speed::standby)})},
      {"POST", "/api/v1/disks", "Adds a data disk to a pool or to parity, or a log disk to any layout.",
       add_disk, "Disk", 201, joining_shape()},
      {"POST", "/api/v1/disks/{name}/replace",
       "Puts another disk in this one's place, or takes it back if the path is its own or is left out.",
       replace_disk, "Job", 202, joining_shape()},
      {"DELETE", "/api/v1/disks/{name}", "Empties a disk and removes it.", remove_disk, "Job", 202},
      {"POST", "/api/v1/drain", "Replays every log.", start_drain, "Job", 202},
      {"POST", "/api/v1/scrub", "Reads and verifies every copy, and repairs.", start_scrub, "Job", 202,
       object("", "", {key("disk", Shape::Type::text, "Only this disk, which needs checksums.")})},
      {"DELETE", "/api/v1/damage", "Takes all but the lost ranges off the list, and gives what is left.",
       forget_damage, "DamagedRange[]"},
      {"POST", "/api/v1/grow", "Makes the volume larger, in any layout but rotate.", grow_volume, "Volume",
       200,
       object("", "", {key("size", Shape::Type::bytes, 512, kLargestBytes, "All that fits by default.")})},
  };
}

}  // namespace lull
