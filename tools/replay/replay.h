// Plays a trace on a config, and measures what it cost.
#pragma once

#include "tools/replay/timeline.h"

namespace lull {

constexpr size_t kMaxDepth = 65536;
constexpr Duration kLongestReplay = std::chrono::days(400);

struct Latency {
  Duration mean{};
  Duration p50{};
  Duration p99{};
  Duration max{};
};

// Everything counts from the first request to the last answer, apart from the drain that follows.
struct ReplayResult {
  std::string config;
  size_t requests = 0;
  Duration duration{};
  Latency latency;
  Latency read_latency;
  Latency write_latency;
  Latency service;
  VolumeStatus before;
  VolumeStatus after;
  Duration drain_duration{};
  double drain_joules = 0;
  Timeline timeline;
};

// These throw a Refusal that says what to change. `replay` runs both first.
void check_options(const PlayOptions& options);
void check_fit(const Config& config, const Trace& trace, const PlayOptions& options);

ReplayResult replay(const Config& config, const Trace& trace, const PlayOptions& options,
                    const OnProgress& on_progress = {});

}  // namespace lull
