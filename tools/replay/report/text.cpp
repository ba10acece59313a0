#include "storage/base/text.h"

#include <fmt/format.h>

#include "tools/replay/report/report.h"
#include "web/text_table.h"

namespace lull {
namespace {

constexpr const char* kEstimate = "Times and energy are estimates from the disk models.\n";

std::string seconds(Duration duration) { return fmt::format("{:.2f}", to_seconds(duration)); }
std::string milliseconds(Duration duration) { return fmt::format("{:.2f}", to_seconds(duration) * 1000); }
std::string joules(double energy) { return fmt::format("{:.1f}", energy); }

std::string policies(const VolumeStatus& status) {
  return fmt::format("{}, {}, {}", status.layout.name, status.dispatch.name, status.power.name);
}

std::vector<std::string> latency_row(const char* name, const Latency& latency) {
  return {name, milliseconds(latency.mean), milliseconds(latency.p50), milliseconds(latency.p99),
          milliseconds(latency.max)};
}

}  // namespace

std::string describe_replay(const ReplayCommand& command, const Trace& trace) {
  const PlayOptions& play = command.play;
  return fmt::format("{}: {} trace, {} requests over {} s and {}; speed {}, {}",
                     command.trace == "-" ? "stdin" : printable(command.trace), trace.format,
                     trace.requests.size(), seconds(trace.requests.back().time),
                     format_bytes(trace.end_bytes), play.speed,
                     play.client_depth > 0 ? fmt::format("depth {} for each client", play.client_depth)
                                           : fmt::format("depth {}", play.depth));
}

std::string replay_text(const ReplayResult& result) {
  const Figures figures = figures_of(result);
  std::string text =
      fmt::format("Policies  {}\nTime      {} s\nEnergy    {} J (always on: {} J)\n", policies(result.after),
                  seconds(result.duration), joules(figures.total.energy.joules),
                  joules(figures.total.energy.always_on_joules));
  const VolumeStatus& after = result.after;
  text += fmt::format("Reads     {} of {} waited for a disk to wake, and {} came from the cache\n",
                      after.reads_waited, after.reads.count, after.cache.hits);
  text += fmt::format("Drain     {} s and {} J more to empty the logs\n\n", seconds(result.drain_duration),
                      joules(result.drain_joules));
  text += text_table({{"Latency, ms", "mean", "p50", "p99", "max"},
                      latency_row("all", result.latency),
                      latency_row("reads", result.read_latency),
                      latency_row("writes", result.write_latency),
                      latency_row("once sent", result.service)});

  Rows rows = {{"Disk", "energy J", "busy s", "reads", "writes", "seeks", "spin-ups", "starts", "unloads"}};
  for (const auto& [name, energy, load] : figures.disks) {
    rows.push_back({name, joules(energy.joules), seconds(load.busy), std::to_string(load.reads),
                    std::to_string(load.writes), std::to_string(load.seeks), std::to_string(energy.spin_ups),
                    std::to_string(energy.starts), std::to_string(energy.unloads)});
  }
  return text + '\n' + text_table(rows) + '\n' + kEstimate;
}

Rows comparison_rows(std::span<const ReplayResult> results) {
  Rows rows = {{"Config", "Policies", "time s", "energy J", "vs first", "drain J", "mean ms", "p99 ms",
                "busy s", "seeks", "spin-ups"}};
  const double first = figures_of(results.front()).total.energy.joules;
  for (const ReplayResult& result : results) {
    const auto [name, energy, load] = figures_of(result).total;
    rows.push_back({result.config, policies(result.after), seconds(result.duration), joules(energy.joules),
                    first > 0 ? fmt::format("{:+.1f}%", 100 * (energy.joules - first) / first) : "-",
                    joules(result.drain_joules), milliseconds(result.latency.mean),
                    milliseconds(result.latency.p99), seconds(load.busy), std::to_string(load.seeks),
                    std::to_string(energy.spin_ups)});
  }
  return rows;
}

std::string comparison_text(std::span<const ReplayResult> results) {
  return text_table(comparison_rows(results)) + '\n' + kEstimate;
}

}  // namespace lull
