#include "tools/cli/views.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "storage/base/text.h"
#include "web/text_table.h"

namespace lull {
namespace {

std::string text(const Json& value) {
  if (value.is_null()) return "-";
  return printable(value.is_string() ? value.get<std::string>() : to_text(value));
}

std::string bytes(const Json& value) { return format_bytes(value.get<uint64_t>()); }
std::string watts(double value) { return fmt::format("{:.1f} W", value); }
std::string percent(double part, double whole) {
  return fmt::format("{:.0f}%", whole > 0 ? 100 * part / whole : 0.0);
}

std::string energy(double joules) {
  return std::abs(joules) < 3.6e6 ? fmt::format("{:.2f} Wh", joules / 3600)
                                  : fmt::format("{:.2f} kWh", joules / 3.6e6);
}

std::string duration(double seconds) {
  if (seconds < 120) return fmt::format("{:.0f} s", seconds);
  if (seconds < 7200) return fmt::format("{:.0f} min", seconds / 60);
  return seconds < 172800 ? fmt::format("{:.1f} h", seconds / 3600)
                          : fmt::format("{:.1f} d", seconds / 86400);
}

std::string pinned(const Json& value, const Json& is_pinned) {
  return text(value) + (is_pinned == true ? " (pinned)" : "");
}

// As `lull policies` takes them, such as " exchange.period_seconds=60".
std::string settings_of(const Json& object, const std::string& prefix) {
  std::string line;
  for (const auto& [key, value] : object.items()) {
    if (key == "policy") continue;
    line += value.is_object() ? settings_of(value, prefix + key + ".")
                              : fmt::format(" {}{}={}", prefix, key, text(value));
  }
  return line;
}

std::string plan_view(const Json& plan) {
  std::string sleepers;
  for (const Json& name : plan["sleepers"]) sleepers += " " + text(name);
  if (sleepers.empty())
    return "\nDry run; nothing changed. No disk would sleep at once; only `offload` on a pool plans ahead.\n";
  return fmt::format(
      "\nDry run; nothing changed. Disks that would sleep:{}\n"
      "First {} copies ({}) would move, in about {} for {}. Sleeping would save about {}.\n",
      sleepers, text(plan["moves"]), bytes(plan["move_bytes"]), duration(plan["seconds"]),
      energy(plan["energy_joules"]), watts(plan["watts_saved"]));
}

std::string about(const Json& disk) { return disk.is_null() ? "" : "disk " + text(disk) + ": "; }

std::string job_title(const Json& job) {
  return fmt::format("Job {} ({}{})", text(job["id"]), text(job["kind"]),
                     job["disk"].is_null() ? "" : " " + text(job["disk"]));
}

}  // namespace

void print_result(const Json& result, View view) {
  fmt::print("{}", view != nullptr ? view(result) : to_text(result, 2) + "\n");
  std::fflush(stdout);
}

std::string status_view(const Json& status) {
  const Json& policies = status["policies"];
  return fmt::format("{}Layout {}, dispatch {}, power {}. Up {}.\n\n{}", volume_view(status["volume"]),
                     text(policies["layout"]["policy"]), text(policies["dispatch"]["policy"]),
                     text(policies["power"]["policy"]), duration(status["uptime_seconds"]),
                     disks_view(status["disks"]));
}

std::string volume_view(const Json& volume) {
  return fmt::format("Volume {} is {}: {}, {} used, {} {}{}.\n{}", text(volume["name"]),
                     text(volume["state"]), bytes(volume["size"]), bytes(volume["used_bytes"]),
                     text(volume["copies"]), volume["copies"] == 1 ? "copy" : "copies",
                     volume["read_only"] == true ? ", read-only" : "",
                     volume["problem"].is_null() ? "" : text(volume["problem"]) + "\n");
}

std::string policies_view(const Json& policies) {
  std::string lines;
  for (const char* key : {"layout", "dispatch", "power"}) {
    lines += fmt::format("{:<9} {}{}\n", key, text(policies[key]["policy"]), settings_of(policies[key], ""));
  }
  return policies.contains("plan") ? lines + plan_view(policies["plan"]) : lines;
}

std::string disks_view(const Json& disks) {
  std::vector<TextRow> rows = {{"DISK", "STATE", "ROLE", "SPEED", "MODE", "BUSY", "USED", "LOG", "PATH"}};
  std::string problems;
  for (const Json& disk : disks) {
    const std::string stage = disk["stage"].is_null() ? "" : ", stage " + text(disk["stage"]);
    rows.push_back({text(disk["name"]), text(disk["state"]), text(disk["role"]),
                    pinned(disk["speed"], disk["speed_pinned"]),
                    pinned(disk["mode"], disk["mode_pinned"]) + stage, percent(disk["utilisation"], 1),
                    bytes(disk["used_bytes"]), bytes(disk["log_bytes"]), text(disk["path"])});
    if (!disk["problem"].is_null())
      problems += fmt::format("\nDisk {}: {}", text(disk["name"]), text(disk["problem"]));
  }
  return text_table(rows) + problems + (problems.empty() ? "" : "\n");
}

std::string disk_counters_view(const Json& disks) {
  std::vector<TextRow> rows = {
      {"DISK", "STATE", "SIZE", "STALE", "READS", "WRITES", "FLUSHES", "SEEKS", "READ", "WRITTEN", "ERRORS"}};
  for (const Json& disk : disks) {
    rows.push_back({text(disk["name"]), text(disk["state"]), bytes(disk["size_bytes"]),
                    bytes(disk["stale_bytes"]), text(disk["reads"]), text(disk["writes"]),
                    text(disk["flushes"]), text(disk["seeks"]), bytes(disk["bytes_read"]),
                    bytes(disk["bytes_written"]), text(disk["errors"])});
  }
  return text_table(rows);
}

std::string energy_view(const Json& use) {
  std::vector<TextRow> rows = {
      {"DISK", "NOW", "USED", "ALWAYS ON", "HIGH", "LOW", "PARKED", "STANDBY", "CHANGING", "SPIN-UPS"}};
  for (const Json& disk : use["disks"]) {
    TextRow row = {text(disk["name"]), watts(disk["watts"]), energy(disk["energy_joules"]),
                   energy(disk["always_on_joules"])};
    for (const Json& seconds : disk["seconds"]) row.push_back(duration(seconds));
    row.push_back(text(disk["spin_ups"]));
    rows.push_back(row);
  }
  const double always_on = use["always_on_joules"];
  const double saved = always_on - use["energy_joules"].get<double>();
  return fmt::format("{}\n{} now. Saved {} ({}) against always-on.\nThese are {}.\n", text_table(rows),
                     watts(use["watts"]), energy(saved), percent(saved, always_on), text(use["basis"]));
}

std::string events_view(const Json& events) {
  std::string lines;
  for (const Json& event : events) {
    lines += fmt::format("{}  {:<7}  {}{}\n", text(event["time"]), text(event["level"]), about(event["disk"]),
                         text(event["message"]));
  }
  return lines;
}

std::string jobs_view(const Json& jobs) {
  std::string lines;
  for (const Json& job : jobs) lines += job_view(job);
  return lines.empty() ? "No jobs.\n" : lines;
}

std::string job_view(const Json& job) {
  if (job["state"] == "running") return progress_line(job) + "\n";
  if (job["state"] == "failed") return fmt::format("{} failed: {}\n", job_title(job), text(job["message"]));
  return fmt::format("{} is done: {} in {}{}.\n", job_title(job), bytes(job["done_bytes"]),
                     duration(job["seconds"]),
                     job["kind"] == "scrub" ? fmt::format(", {} repaired", text(job["repaired"])) : "");
}

std::string progress_line(const Json& job) {
  constexpr size_t kWidth = 20;
  const double total = job["total_bytes"];
  const double share = total > 0 ? std::min(job["done_bytes"].get<double>() / total, 1.0) : 0;
  const std::string left =
      share > 0 ? fmt::format(", {} left", duration(job["seconds"].get<double>() * (1 - share) / share)) : "";
  return fmt::format("{} [{:<{}}] {} of {}{}", job_title(job),
                     std::string(static_cast<size_t>(share * kWidth), '#'), kWidth, percent(share, 1),
                     bytes(job["total_bytes"]), left);
}

}  // namespace lull
