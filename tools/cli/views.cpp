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

// A server from before format 2 may still be running, and its replies lack the keys that came with it.
uint64_t count_or_zero(const Json& object, const char* key) { return object.value(key, uint64_t{0}); }

std::string format_line(const Json& volume) {
  const uint64_t format = volume.value("format", uint64_t{1});
  if (volume.value("checksums", false)) return fmt::format("Format {}, with checksums.\n", format);
  return fmt::format("Format {}, without checksums{}.\n", format,
                     format == 1 ? "; `lull upgrade` adds them to a stopped volume" : "");
}

// The states of damage that need a person.
struct Harm {
  const char* state;
  const char* total;  // its key in a volume
  const char* summary;
  const char* advice;
};

constexpr std::array kHarms = {
    Harm{"lost", "lost_bytes", "is lost",
         "Reads give I/O errors until the range is overwritten. Restore its files."},
    Harm{"differing", "differing_bytes", "has copies that differ",
         "Reads may give either copy. Check its files, and restore those that are wrong."},
    Harm{"rolled-back", "rolled_back_bytes", "may have been rolled back",
         "It may read as older data or zeros. Check the file system and its files, then run `lull damage "
         "--forget`."},
};

std::string damage_line(const Json& volume) {
  std::string harms;
  for (const Harm& harm : kHarms) {
    if (const uint64_t total = count_or_zero(volume, harm.total); total > 0)
      harms += fmt::format("{}{} {}", harms.empty() ? "" : "; ", format_bytes(total), harm.summary);
  }
  return harms.empty() ? "" : fmt::format("DAMAGE: {}. `lull damage` lists the ranges.\n", harms);
}

// An older server reports neither.
std::string sleep_lines(const Json& volume) {
  std::string lines;
  if (const Json cache = volume.value("read_cache", Json()); !cache.is_null() && cache["size_bytes"] != 0) {
    lines += fmt::format("Read cache: {} of {} used, {} hits, {} misses, about {} wake-ups avoided.\n",
                         bytes(cache["used_bytes"]), bytes(cache["size_bytes"]), text(cache["hits"]),
                         text(cache["misses"]), text(cache["wake_ups_avoided"]));
  }
  if (const Json advice = volume.value("power_advice", Json()); !advice.is_null())
    lines += fmt::format("Power: {}.\n", text(advice));
  return lines;
}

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
  return fmt::format("{}Layout {}, dispatch {}, power {}. Up {}.\n{}\n{}{}", volume_view(status["volume"]),
                     text(policies["layout"]["policy"]), text(policies["dispatch"]["policy"]),
                     text(policies["power"]["policy"]), duration(status["uptime_seconds"]),
                     sleep_lines(status["volume"]), disks_view(status["disks"]), checksum_notes(status));
}

std::string health_view(const Json& health) {
  std::string lines;
  for (const Json& problem : health["problems"])
    lines += fmt::format("{}\n  Next: {}\n", text(problem["message"]), text(problem["next_step"]));
  if (!lines.empty()) return lines;
  return fmt::format("Nothing needs attention. Volume {} is {}.\nLast scrub: {}. Next: {}.\n",
                     text(health["volume"]), text(health["state"]),
                     health["last_scrub"].is_null() ? "none yet" : text(health["last_scrub"]),
                     health["next_scrub"].is_null() ? "none, since scrub.every_days is not set"
                                                    : text(health["next_scrub"]));
}

std::string test_alert_view(const Json& reply) {
  std::string lines;
  for (const Json& key : reply["sent_to"])
    lines += fmt::format("The test alert has reached {}.\n", text(key));
  return lines;
}

std::string clients_view(const Json& clients) {
  std::vector<TextRow> rows = {{"CLIENT", "SINCE"}};
  for (const Json& client : clients) rows.push_back({text(client["address"]), text(client["since"])});
  return clients.empty() ? "No client is attached.\n" : text_table(rows);
}

std::string volume_view(const Json& volume) {
  const std::string damage = damage_line(volume);
  const uint64_t parities = count_or_zero(volume, "parities");
  const std::string redundancy =
      parities > 0 ? fmt::format("{} {}", parities, parities == 1 ? "parity" : "parities")
                   : fmt::format("{} {}", text(volume["copies"]), volume["copies"] == 1 ? "copy" : "copies");
  return fmt::format(
      "Volume {} is {}{}: {}, {} used, {}{}.\n{}{}{}", text(volume["name"]), text(volume["state"]),
      damage.empty() ? "" : ", with damaged data", bytes(volume["size"]), bytes(volume["used_bytes"]),
      redundancy, volume["read_only"] == true ? ", read-only" : "",
      volume["problem"].is_null() ? "" : text(volume["problem"]) + "\n", damage, format_line(volume));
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
    rows.push_back({text(disk["name"]), text(disk["state"]),
                    disk.value("parity", Json()).is_null() ? text(disk["role"]) : "parity",
                    pinned(disk["speed"], disk["speed_pinned"]),
                    pinned(disk["mode"], disk["mode_pinned"]) + stage, percent(disk["utilisation"], 1),
                    bytes(disk["used_bytes"]), bytes(disk["log_bytes"]), text(disk["path"])});
    if (!disk["problem"].is_null())
      problems += fmt::format("\nDisk {}: {}", text(disk["name"]), text(disk["problem"]));
  }
  return text_table(rows) + problems + (problems.empty() ? "" : "\n");
}

std::string checksum_notes(const Json& status) {
  const bool summed = status["volume"].value("checksums", false);
  std::string notes;
  for (const Json& disk : status["disks"]) {
    if (summed && disk["role"] == "data" && disk["state"] != "missing" && disk["checksums"] == false) {
      notes += fmt::format("Disk {} has no room for checksums. The disk that replaces it will have them.\n",
                           text(disk["name"]));
    }
    const uint64_t wrong = count_or_zero(disk, "checksum_errors");
    const uint64_t mended = count_or_zero(disk, "mended_bytes");
    if (wrong == 0 && mended == 0) continue;
    notes += fmt::format("Disk {}: {} {}, {} of them from checksums; {} mended.\n", text(disk["name"]),
                         text(disk["errors"]), disk["errors"] == 1 ? "error" : "errors", wrong,
                         format_bytes(mended));
  }
  return notes.empty() ? "" : "\n" + notes;
}

std::string disk_counters_view(const Json& disks) {
  std::vector<TextRow> rows = {{"DISK", "STATE", "SIZE", "STALE", "READS", "WRITES", "FLUSHES", "SEEKS",
                                "READ", "WRITTEN", "ERRORS", "BAD SUMS", "MENDED"}};
  for (const Json& disk : disks) {
    rows.push_back({text(disk["name"]), text(disk["state"]), bytes(disk["size_bytes"]),
                    bytes(disk["stale_bytes"]), text(disk["reads"]), text(disk["writes"]),
                    text(disk["flushes"]), text(disk["seeks"]), bytes(disk["bytes_read"]),
                    bytes(disk["bytes_written"]), text(disk["errors"]),
                    std::to_string(count_or_zero(disk, "checksum_errors")),
                    format_bytes(count_or_zero(disk, "mended_bytes"))});
  }
  return text_table(rows);
}

std::string energy_view(const Json& use) {
  std::vector<TextRow> rows = {{"DISK", "NOW", "USED", "ALWAYS ON", "HIGH", "LOW", "PARKED", "STANDBY",
                                "CHANGING", "SPIN-UPS", "STARTS", "UNLOADS"}};
  for (const Json& disk : use["disks"]) {
    TextRow row = {text(disk["name"]), watts(disk["watts"]), energy(disk["energy_joules"]),
                   energy(disk["always_on_joules"])};
    for (const Json& seconds : disk["seconds"]) row.push_back(duration(seconds));
    // An older server reports only the first.
    for (const char* key : {"spin_ups", "starts", "unloads"}) row.push_back(text(disk.value(key, Json())));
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

// In plain bytes, as the tools that find a file by its offset take them.
std::string damage_table(const Json& ranges) {
  std::vector<TextRow> rows = {{"STATE", "OFFSET", "LENGTH", "DISK"}};
  for (const Json& range : ranges)
    rows.push_back({text(range["state"]), text(range["offset"]), text(range["length"]), text(range["disk"])});
  return text_table(rows);
}

std::string damage_view(const Json& ranges) {
  if (ranges.empty()) return "No damage is known.\n";
  std::string advice;
  for (const Harm& harm : kHarms) {
    const auto has_it = [&harm](const Json& range) { return range["state"] == harm.state; };
    if (std::any_of(ranges.begin(), ranges.end(), has_it))
      advice += fmt::format("{}: {}\n", harm.state, harm.advice);
  }
  return damage_table(ranges) + "\n" +
         (advice.empty() ? "Nothing is lost. Replace a disk that needs mending again and again.\n"
                         : advice + "The manual's damage.md shows how to find the file at an offset.\n");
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
