// The JSON of `--json`, and the data that the HTML report draws.
#include "input/json.h"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "tools/replay/report/report.h"
#include "web/assets.h"

namespace lull {
namespace {

constexpr size_t kMostPlottedDisks = 48;

double rounded(double number, double scale = 1e6) { return std::round(number * scale) / scale; }
double seconds(Duration duration) { return rounded(to_seconds(duration)); }
double milliseconds(Duration duration) { return rounded(to_seconds(duration) * 1000); }

Json latency_json(const Latency& latency) {
  return {{"mean", milliseconds(latency.mean)},
          {"p50", milliseconds(latency.p50)},
          {"p99", milliseconds(latency.p99)},
          {"max", milliseconds(latency.max)}};
}

Json disk_json(const DiskFigures& disk) {
  Json seconds_at = {{"changing", rounded(disk.energy.changing_seconds)}};
  for (size_t speed = 0; speed < kSpeeds; ++speed) {
    seconds_at[name_of(static_cast<Speed>(speed))] = rounded(disk.energy.seconds_at[speed]);
  }
  return {{"name", disk.name},
          {"energy_joules", rounded(disk.energy.joules)},
          {"busy_seconds", seconds(disk.load.busy)},
          {"background_seconds", seconds(disk.load.background_busy)},
          {"reads", disk.load.reads},
          {"writes", disk.load.writes},
          {"flushes", disk.load.flushes},
          {"seeks", disk.load.seeks},
          {"bytes_read", disk.load.bytes_read},
          {"bytes_written", disk.load.bytes_written},
          {"spin_ups", disk.energy.spin_ups},
          {"spin_downs", disk.energy.spin_downs},
          {"starts", disk.energy.starts},
          {"unloads", disk.energy.unloads},
          {"seconds_at", seconds_at}};
}

Json result_json(const ReplayResult& result) {
  const Figures figures = figures_of(result);
  const VolumeStatus& after = result.after;
  Json disks = Json::array();
  for (size_t i = 0; i < figures.disks.size(); ++i) {
    disks.push_back(disk_json(figures.disks[i]));
    disks.back()["log_bytes"] = after.disks[i].log_bytes;
    disks.back()["read_cache_written_bytes"] = after.disks[i].cache_written_bytes;
  }
  return {{"policies",
           {{"layout", after.layout.name}, {"dispatch", after.dispatch.name}, {"power", after.power.name}}},
          {"requests", result.requests},
          {"seconds", seconds(result.duration)},
          {"energy_joules", rounded(figures.total.energy.joules)},
          {"always_on_joules", rounded(figures.total.energy.always_on_joules)},
          {"latency_ms", latency_json(result.latency)},
          {"read_latency_ms", latency_json(result.read_latency)},
          {"write_latency_ms", latency_json(result.write_latency)},
          {"service_ms", latency_json(result.service)},
          {"drain",
           {{"seconds", seconds(result.drain_duration)}, {"energy_joules", rounded(result.drain_joules)}}},
          {"reads", after.reads.count},
          {"reads_waited", after.reads_waited},
          {"read_cache",
           {{"hits", after.cache.hits},
            {"hit_bytes", after.cache.hit_bytes},
            {"misses", after.cache.misses},
            {"wake_ups_avoided", after.cache.wake_ups_avoided},
            {"memory_bytes", after.cache_memory_bytes}}},
          {"moved_copies", after.moved_copies - result.before.moved_copies},
          {"index_bytes", after.index_bytes},
          {"disks", disks}};
}

// The state that a disk spent most of an interval in.
const char* main_state(const EnergyUse& used) {
  const auto* longest = std::ranges::max_element(used.seconds_at);
  if (used.changing_seconds > *longest) return "changing";
  const auto speed = static_cast<Speed>(longest - used.seconds_at.begin());
  if (speed == Speed::high) return 2 * used.active_seconds > *longest ? "busy" : "idle";
  return name_of(speed);
}

Json interval_json(const Timeline::Sample& from, const Timeline::Sample& to) {
  const double length = std::max(to_seconds(to.time - from.time), 1e-9);
  const auto answers = static_cast<double>(to.answers - from.answers);
  double joules = 0;
  Json states = Json::array();
  for (size_t disk = 0; disk < to.disks.size(); ++disk) {
    const EnergyUse used = to.disks[disk] - from.disks[disk];
    joules += used.joules;
    if (disk < kMostPlottedDisks) states.push_back(main_state(used));
  }
  const double latency_ms = 1000 * (to.latency_seconds - from.latency_seconds);
  return {{"from", seconds(from.time)},
          {"to", seconds(to.time)},
          {"requests", rounded(answers / length)},
          {"megabytes", rounded(static_cast<double>(to.bytes - from.bytes) / 1e6 / length)},
          {"mean", answers > 0 ? Json(rounded(latency_ms / answers)) : Json()},
          {"longest", answers > 0 ? Json(milliseconds(to.longest)) : Json()},
          {"watts", rounded(joules / length, 1e3)},
          {"states", states}};
}

Json run_json(const ReplayResult& result) {
  Json run = {{"name", result.config},
              {"disks", Json::array()},
              {"intervals", Json::array()},
              {"accesses", Json::array()}};
  for (const DiskStatus& disk : result.after.disks) run["disks"].push_back(disk.name);
  const auto& samples = result.timeline.samples;
  for (size_t i = 1; i < samples.size(); ++i)
    run["intervals"].push_back(interval_json(samples[i - 1], samples[i]));
  for (const auto& [time, disk, offset] : result.timeline.accesses) {
    if (disk >= kMostPlottedDisks) continue;
    const double gib = static_cast<double>(offset.bytes) / kGiB;
    run["accesses"].push_back({seconds(time), size_t{disk}, rounded(gib, 1e4)});
  }
  return run;
}

// The page names each of its parts in double braces: the data, or an asset.
std::string fill_page(std::string_view data) {
  std::string_view page = find_asset("report/report.html");
  std::string html;
  for (size_t open = page.find("{{"); open != std::string_view::npos; open = page.find("{{")) {
    const size_t close = page.find("}}", open);
    const std::string_view name = page.substr(open + 2, close - open - 2);
    html.append(page.substr(0, open)).append(name == "data" ? data : find_asset(name));
    page.remove_prefix(close + 2);
  }
  return html.append(page);
}

}  // namespace

std::string replay_json(const ReplayResult& result) { return to_text(result_json(result), 2) + '\n'; }

std::string comparison_json(std::span<const ReplayResult> results) {
  Json all = Json::array();
  for (const ReplayResult& result : results) {
    all.push_back({{"config", result.config}});
    all.back().update(result_json(result));
  }
  return to_text(all, 2) + '\n';
}

std::string html_report(const std::string& description, std::span<const ReplayResult> results) {
  Json report = {{"description", description}, {"table", comparison_rows(results)}, {"runs", Json::array()}};
  for (const ReplayResult& result : results) report["runs"].push_back(run_json(result));

  // With no "<" in it, no name can end the script element.
  std::string data;
  for (const char letter : to_text(report)) data += letter == '<' ? "\\u003c" : std::string(1, letter);
  return fill_page(data);
}

}  // namespace lull
