// The `disks` of a config, and disks that join through the admin API.
#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "input/disk_shape.h"
#include "server/config/fields.h"
#include "storage/disk/identity.h"
#include "storage/disk/remote_disk.h"
#include "storage/format/label.h"

namespace lull {
namespace config {
namespace {

void read_speed(const Json& given, SpeedModel& speed) {
  speed.exists = true;
  if (speed.flush_ms == speed.half_turn_ms) read(given, "half_turn_ms", speed.flush_ms);
  read(given, "half_turn_ms", speed.half_turn_ms);
  read(given, "flush_ms", speed.flush_ms);
  read(given, "megabytes_per_second", speed.megabytes_per_second);
  read(given, "active_watts", speed.active_watts);
  read(given, "idle_watts", speed.idle_watts);
  read(given, "down_seconds", speed.down_seconds);
  read(given, "down_joules", speed.down_joules);
  read(given, "up_seconds", speed.up_seconds);
  read(given, "up_joules", speed.up_joules);
}

DiskModel read_model(const Json& given, const std::string& prefix) {
  if (given.is_string()) return *builtin_model(given.get<std::string>());
  DiskModel model = *builtin_model(given.value("base", "hdd"));
  read(given, "seek_a_ms", model.seek_a_ms);
  read(given, "seek_b_ms", model.seek_b_ms);
  for (const Speed speed : {Speed::high, Speed::low, Speed::parked, Speed::standby}) {
    if (!given.contains(name_of(speed))) continue;
    read_speed(given[name_of(speed)], model.at(speed));
    if (serves_io(speed) && model.at(speed).megabytes_per_second == 0) {
      refuse_input(
          "{0}model.{1}.megabytes_per_second is missing; add it, since {2} has no {1} speed of its own",
          prefix, name_of(speed), model.name);
    }
  }
  return model;
}

PowerControlConfig read_power_control(const Json& given, const std::string& prefix) {
  using Kind = PowerControlConfig::Kind;
  if (given == "auto") return {.kind = Kind::automatic};
  if (given == "scsi") return {.kind = Kind::scsi};
  if (given == "ata") return {.kind = Kind::ata};
  if (given == "none") return {.kind = Kind::none};
  PowerControlConfig control{.kind = Kind::commands};
  constexpr std::array<const char*, kSpeeds> kKeys = {"wake", "slow", "park", "sleep"};
  for (size_t speed = 0; speed < kSpeeds; ++speed) {
    std::vector<std::string>& argv = control.commands[speed];
    read(given, kKeys[speed], argv);
    if (!argv.empty() && argv[0].empty()) {
      refuse_input("{}power_control.{}[0] is empty; name the program to run", prefix, kKeys[speed]);
    }
  }
  read(given, "timeout_seconds", control.timeout);
  return control;
}

DiskConfig default_disk() { return {.settings = {.model = *builtin_model("hdd")}}; }

Json as_object(const Json& entry) { return entry.is_string() ? Json{{"path", entry}} : entry; }

// "sda" for /dev/sda, "a" for a.img; nothing for an NBD URI.
std::string name_from_path(const std::string& path) {
  if (is_nbd_uri(path)) return "";
  const std::filesystem::path file(path);
  return path.starts_with("/dev/") ? file.filename() : file.stem();
}

void name_the_unnamed(std::vector<DiskConfig>& disks) {
  std::map<std::string, size_t> uses;
  for (const DiskConfig& disk : disks) {
    ++uses[disk.settings.name.empty() ? name_from_path(disk.settings.path) : disk.settings.name];
  }
  for (size_t i = 0; i < disks.size(); ++i) {
    std::string& name = disks[i].settings.name;
    if (!name.empty()) continue;
    name = name_from_path(disks[i].settings.path);
    if (name.empty() || uses[name] > 1 || name.size() > kMaxNameBytes) name = fmt::format("disk{}", i);
  }
}

void refuse_doubles(const std::vector<DiskConfig>& disks, const char* key,
                    std::string DiskSettings::* field) {
  std::map<std::string, size_t> first;
  for (size_t i = 0; i < disks.size(); ++i) {
    const std::string& value = disks[i].settings.*field;
    if (const auto [earlier, fresh] = first.emplace(value, i); !fresh) {
      refuse_input("disks[{0}].{1} is \"{2}\", the same as disks[{3}].{1}; give each disk its own", i, key,
                   value, earlier->second);
    }
  }
}

}  // namespace

void read_disk(const Json& entry, const std::filesystem::path& folder, const std::string& prefix,
               DiskConfig& disk) {
  DiskSettings& settings = disk.settings;
  read(entry, "name", settings.name);
  if (settings.name == "." || settings.name == "..") {
    refuse_input("{}name cannot be \"{}\", which a URL cannot hold; choose another", prefix, settings.name);
  }
  read(entry, "path", settings.path);
  if (!is_nbd_uri(settings.path)) read_path(entry, "path", folder, settings.path);
  read(entry, "size", disk.size_bytes);
  read(entry, "log_size", settings.log_bytes);
  read(entry, "read_cache_size", settings.read_cache_bytes);
  read(entry, "read_cache_bytes_per_day", settings.read_cache_bytes_per_day);
  read(entry, "emulate", disk.emulate);
  read(entry, "idle_seconds", settings.idle_seconds);
  read(entry, "timeout_seconds", settings.timeout);
  if (entry.contains("role")) settings.role = entry["role"] == "log" ? Role::log : Role::data;
  if (settings.role != Role::log && settings.read_cache_bytes.value_or(0) > 0)
    refuse_input(
        "{}read_cache_size applies only to a disk of role \"log\"; set that role, or take the key out",
        prefix);
  if (entry.contains("cache")) disk.cache = entry["cache"] == "direct" ? Cache::direct : Cache::page;
  if (entry.contains("model")) {
    settings.model = read_model(entry["model"], prefix);
    settings.model_given = true;
  }
  if (entry.contains("power_control"))
    disk.power_control = read_power_control(entry["power_control"], prefix);
  settings.start_timeout = disk.power_control.timeout;
}

std::vector<DiskConfig> read_disks(const Json& entries, const std::filesystem::path& folder, ConfigUse use) {
  std::vector<DiskConfig> disks(entries.size(), default_disk());
  for (size_t i = 0; i < disks.size(); ++i) {
    const std::string prefix = fmt::format("disks[{}].", i);
    read_disk(as_object(entries[i]), folder, prefix, disks[i]);
    if (use == ConfigUse::disks && disks[i].settings.path.empty()) {
      refuse_input("{}path is missing; give a block device, a file or an NBD URI", prefix);
    }
    if (use == ConfigUse::replay && !disks[i].size_bytes) {
      const std::optional<DiskFacts> facts = disk_facts(disks[i].settings.path);
      if (!facts)
        refuse_input("{}size is missing; a replay opens no disk, so give a size such as \"8GiB\"", prefix);
      disks[i].size_bytes = facts->size_bytes;
    }
  }
  name_the_unnamed(disks);
  refuse_doubles(disks, "name", &DiskSettings::name);
  if (use == ConfigUse::disks) refuse_doubles(disks, "path", &DiskSettings::path);
  return disks;
}

}  // namespace config

DiskConfig read_joining_disk(const Config& config, const JoiningDisk& disk) {
  const Json entry = config::as_object(conform(parse_json(disk.json), joining_disk_shape(), ""));

  const auto old = std::ranges::find_if(config.disks, [&](const DiskConfig& listed) {
    return listed.settings.name == disk.replaces && listed.origin != DiskConfig::Origin::joined;
  });
  DiskConfig joining = old != config.disks.end() ? *old : config::default_disk();
  joining.origin = DiskConfig::Origin::listed;
  const std::string configured_path = std::exchange(joining.settings.path, disk.current_path);
  config::read_disk(entry, config::folder_of(config.file), "", joining);

  DiskSettings& settings = joining.settings;
  if (settings.path.empty()) settings.path = configured_path;
  if (settings.path.empty()) refuse_input("path is missing; give a block device, a file or an NBD URI");
  // The config's commands are about the disk at the config's path.
  if (settings.path != configured_path && joining.power_control.kind == PowerControlConfig::Kind::commands) {
    joining.power_control = {};
  }
  if (!disk.replaces.empty()) settings.name = disk.replaces;
  if (settings.name.empty()) settings.name = config::name_from_path(settings.path);
  if (settings.name.empty()) refuse_input("name is missing; give the disk one");
  return joining;
}

}  // namespace lull
