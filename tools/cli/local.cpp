#include "tools/cli/local.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "input/policy.h"
#include "policies/registry.h"
#include "server/config/advice.h"
#include "server/config/config.h"
#include "server/config/keys.h"
#include "server/daemon.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "tools/cli/views.h"
#include "web/api/status_json.h"
#include "web/text_table.h"

namespace lull {
namespace {

Config config_of(const LocalCommand& command) {
  Config config = load_config(command.config, builtin_policies());
  config.volume.salvage = command.salvage;
  config.volume.accept_loss = command.accept_loss;
  config.volume.keep_disk = command.keep_disk;
  return config;
}

// How the config was understood.
Json config_json(const Config& config) {
  Json json;
  size_t data_disks = 0;
  for (const DiskConfig& disk : config.disks) {
    Json& entry = json["disks"].emplace_back();
    entry["name"] = disk.settings.name;
    entry["role"] = name_of(disk.settings.role);
    entry["model"] = disk.settings.model.name;
    entry["size"] = disk.size_bytes ? Json(*disk.size_bytes) : Json();
    entry["path"] = disk.settings.path;
    data_disks += disk.settings.role == Role::data ? 1 : 0;
  }
  const VolumeSettings& volume = config.volume;
  json["volume"]["name"] = volume.name ? Json(*volume.name) : Json();
  json["volume"]["size"] = volume.size_bytes ? Json(*volume.size_bytes) : Json();
  json["volume"]["checksums"] = volume.checksums ? Json(*volume.checksums) : Json();
  json["volume"]["checksum_memory"] = volume.checksum_memory_bytes;
  json["layout"] = json_of(volume.layout);
  json["layout"]["policy"] = builtin_policies().layout(volume.layout.name, data_disks).name;
  json["dispatch"] = json_of(volume.dispatch);
  json["power"] = json_of(volume.power);
  json["nbd"]["listen"] = to_string(config.nbd.listen);
  json["admin"]["listen"] = to_string(config.admin.listen);
  return json;
}

std::string config_view(const Json& config) {
  std::vector<TextRow> rows = {{"DISK", "ROLE", "MODEL", "SIZE", "PATH"}};
  for (const Json& disk : config["disks"]) {
    rows.push_back({disk["name"], disk["role"], disk["model"],
                    disk["size"].is_null() ? "-" : format_bytes(disk["size"]), disk["path"]});
  }
  return policies_view(config) + "\n" + text_table(rows);
}

Json findings_json(const Config& config, std::vector<Event> findings) {
  for (const std::string& advice : advice_on(config, builtin_policies()))
    findings.push_back({.level = Event::Level::warning, .message = advice});
  Json json = Json::array();
  for (const Event& finding : findings) {
    json.push_back({{"level", name_of(finding.level)}, {"disk", finding.disk}, {"message", finding.message}});
  }
  return json;
}

std::string check_view(const Json& report) {
  std::string text = report["ok"] == true ? "The config is valid.\n\n" : "";
  if (report.contains("status")) {
    text += volume_view(report["status"]["volume"]) + policies_view(report["status"]["policies"]) + "\n" +
            disks_view(report["status"]["disks"]) + checksum_notes(report["status"]);
    if (!report["damage"].empty()) text += "\n" + damage_table(report["damage"]);
  } else {
    text += config_view(report["config"]);
  }
  text += "\n";
  for (const Json& finding : report["findings"]) {
    const std::string disk = finding["disk"];
    text += fmt::format("{}: {}{}\n", finding["level"].get<std::string>(),
                        disk.empty() ? "" : "disk " + printable(disk) + ": ",
                        printable(finding["message"].get<std::string>()));
  }
  if (report["ok"] == false) return text;
  if (!report["asleep"].empty())
    return text + "The volume was not examined, since that would wake drives. `lull check --wake` does it.\n";
  if (report["created"] == false) {
    const auto of_a_disk = [](const Json& finding) { return !finding["disk"].get<std::string>().empty(); };
    return text + (std::any_of(report["findings"].begin(), report["findings"].end(), of_a_disk)
                       ? "No volume was found, but some disks could not be opened.\n"
                       : "The volume is not created yet; `lull create` makes it.\n");
  }
  if (report["clean"] == true) return text + "The volume was stopped in order, and can be served.\n";
  return text + "The volume is being served, or will recover when it next is.\n";
}

void inspect(const LocalCommand& command, Json& report) {
  const Config config = config_of(command);
  report["config"] = config_json(config);
  const Checked inspection = check(config, command.wake);
  const bool refused = inspection.created && inspection.refusal;
  report["ok"] = !refused;
  report["created"] = inspection.created;
  report["can_serve"] = inspection.can_serve;
  report["clean"] = inspection.clean;
  report["asleep"] = inspection.asleep;
  if (!inspection.asleep.empty()) report["created"] = report["can_serve"] = report["clean"] = nullptr;
  report["findings"] = findings_json(config, inspection.findings);
  if (inspection.status) report["status"] = status_json(*inspection.status);
  report["damage"] = damage_json(inspection.damage);
  if (!command.json) print_result(report, check_view);
  if (refused) throw Refusal(*inspection.refusal);
  if (command.json) print_result(report, nullptr);
}

std::string upgrade_view(const Upgrade& done, const std::string& config_file) {
  if (!done.changed)
    return fmt::format("The volume has format {} already; nothing was changed.\n", done.new_format);
  std::string text = done.old_format == done.new_format
                         ? fmt::format("Upgraded the volume, which keeps format {}.\n", done.new_format)
                         : fmt::format("Upgraded the volume from format {} to format {}.\n", done.old_format,
                                       done.new_format);
  if (done.adds_checksums) {
    text +=
        "When it is next served, a scrub gives the old data its checksums; `lull jobs` shows the progress.\n";
  }
  return text + fmt::format("Next: lull serve {}\n", printable(config_file));
}

}  // namespace

void run_create(const LocalCommand& command) {
  const Config config = config_of(command);
  const uint64_t size = create(config, command.force);
  const std::string name = config.volume.name.value_or("vol");
  if (command.json) return print_result({{"name", name}, {"size", size}}, nullptr);
  fmt::print("Created volume {} of {}. Next: lull serve {}\n", name, format_bytes(size),
             printable(command.config));
}

void run_serve(const LocalCommand& command) { serve(config_of(command), {.record = command.record}); }

void run_check(const LocalCommand& command) {
  Json report = {{"ok", false}};
  try {
    inspect(command, report);
  } catch (const Refusal& refusal) {
    report["error"] = refusal.what();
    if (command.json) print_result(report, nullptr);
    throw;
  }
}

void run_upgrade(const LocalCommand& command) {
  const Upgrade done = upgrade(config_of(command), command.partial);
  if (command.json) {
    return print_result({{"old_format", done.old_format},
                         {"new_format", done.new_format},
                         {"changed", done.changed},
                         {"adds_checksums", done.adds_checksums},
                         {"notes", done.notes}},
                        nullptr);
  }
  for (const std::string& note : done.notes) fmt::print("note: {}\n", printable(note));
  fmt::print("{}", upgrade_view(done, command.config));
}

void run_enlarge(const LocalCommand& command) {
  const std::vector<EnlargedDisk> disks = enlarge(config_of(command));
  if (command.json) {
    Json json = Json::array();
    for (const EnlargedDisk& disk : disks)
      json.push_back({{"name", disk.name}, {"old_bytes", disk.old_bytes}, {"new_bytes", disk.new_bytes}});
    return print_result(json, nullptr);
  }
  if (disks.empty())
    return fmt::print("No disk has become large enough to hold more; nothing was changed.\n");
  for (const EnlargedDisk& disk : disks)
    fmt::print("Disk {} has {} now, and had {}.\n", printable(disk.name), format_bytes(disk.new_bytes),
               format_bytes(disk.old_bytes));
  fmt::print("Next: serve the volume, and run `lull grow`.\n");
}

void run_convert(const LocalCommand& command) {
  if (to_lower(command.layout) != "pool")
    refuse_input("a volume can only become a pool, not \"{}\"", printable(command.layout));
  const bool changed = make_into_pool(config_of(command));
  if (command.json) return print_result({{"layout", "pool"}, {"changed", changed}}, nullptr);
  fmt::print(
      "{}\n",
      changed
          ? "The volume is a pool now, and its config needs no edit. Next: serve it, and `lull add` disks."
          : "The volume is a pool already; nothing was changed.");
}

void run_schema() { fmt::print("{}\n", config_schema(builtin_policies())); }

}  // namespace lull
