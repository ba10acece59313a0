#include "tools/replay/replay.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <span>

#include "storage/base/refuse.h"
#include "storage/base/text.h"

namespace lull {
namespace {

constexpr size_t kProgressEvery = 1024;

// Percentiles are by nearest rank. Reorders the times.
Latency summarise(std::span<Duration> times) {
  if (times.empty()) return {};
  const auto percentile = [&](size_t percent) {
    const auto place = times.begin() + static_cast<ptrdiff_t>(divide_up(times.size() * percent, 100) - 1);
    std::ranges::nth_element(times, place);
    return *place;
  };
  double sum = 0;
  for (const Duration time : times) sum += static_cast<double>(time.count());
  return {.mean = Duration(std::llround(sum / static_cast<double>(times.size()))),
          .p50 = percentile(50),
          .p99 = percentile(99),
          .max = std::ranges::max(times)};
}

struct Tally {
  std::vector<Duration> reads;
  std::vector<Duration> writes;
  std::vector<Duration> others;
  std::vector<Duration> service;
  Error error = Error::none;

  void add(const Answer& answer) {
    const Request::Kind kind = answer.request->kind;
    auto& latencies = kind == Request::Kind::read ? reads : (kind == Request::Kind::write ? writes : others);
    latencies.push_back(answer.latency);
    service.push_back(answer.service);
    if (!failed(error)) error = answer.error;
  }

  void summarise_into(ReplayResult& result) {
    result.requests = service.size();
    result.service = summarise(service);
    result.read_latency = summarise(reads);
    result.write_latency = summarise(writes);
    std::vector<Duration>& all = service;  // it has the room
    all.clear();
    for (const auto* part : {&reads, &writes, &others}) all.insert(all.end(), part->begin(), part->end());
    result.latency = summarise(all);
  }
};

double joules(const VolumeStatus& status) {
  double sum = 0;
  for (const DiskStatus& disk : status.disks) sum += disk.energy.joules;
  return sum;
}

void measure_drain(VirtualVolume& volume, ReplayResult& result) {
  if (std::ranges::all_of(result.after.disks, [](const DiskStatus& disk) { return disk.log_bytes == 0; }))
    return;
  const Time start = volume.loop().now();
  volume.drain();
  result.drain_duration = volume.loop().now() - start;
  result.drain_joules = joules(volume.admin().status()) - joules(result.after);
}

}  // namespace

void check_options(const PlayOptions& options) {
  if (!std::isfinite(options.speed) || options.speed <= 0) {
    refuse_input("--speed is {}; it must be a number above 0", options.speed);
  }
  if (options.depth == 0 || options.depth > kMaxDepth) {
    refuse_input("--depth is {}; it must be from 1 to {}", options.depth, kMaxDepth);
  }
  if (options.client_depth > kMaxDepth) {
    refuse_input("--client-depth is {}; it must be {} at most", options.client_depth, kMaxDepth);
  }
}

void check_fit(const Config& config, const Trace& trace, const PlayOptions& options) {
  const double seconds = to_seconds(trace.requests.back().time) / options.speed;
  if (seconds > to_seconds(kLongestReplay)) {
    refuse_input("the trace would last {:.6g} days, and the limit is {}; check its times, or raise --speed",
                 seconds / 86400, kLongestReplay / std::chrono::days(1));
  }
  uint64_t size_bytes = 0;
  try {
    size_bytes = VirtualVolume::planned_bytes(config);
  } catch (const Refusal& refusal) {
    refuse_as(refusal.kind(), "{}: {}", config.file, refusal.what());
  }
  if (trace.end_bytes > size_bytes) {
    const bool large = trace.end_bytes > kGiB;
    refuse_input("{}: the trace needs a volume of {} {} ({} bytes), but this one has {}; raise {}",
                 config.file, divide_up(trace.end_bytes, large ? kGiB : kMiB), large ? "GiB" : "MiB",
                 trace.end_bytes, format_bytes(size_bytes),
                 config.volume.size_bytes ? "volume.size" : "the disks' size");
  }
}

ReplayResult replay(const Config& config, const Trace& trace, const PlayOptions& options,
                    const OnProgress& on_progress) {
  check_options(options);
  check_fit(config, trace, options);

  TimelineRecorder* recording = nullptr;
  VirtualVolume volume(config, [&](DiskId disk, DiskOffset offset, uint64_t /*length*/, bool /*is_write*/) {
    if (recording != nullptr) recording->accessed(disk, offset);
  });
  ReplayResult result{.config = config.file, .before = volume.admin().status()};
  const Time start = volume.loop().now();

  Tally tally;
  TimelineRecorder recorder(volume);
  recording = &recorder;
  volume.loop().run(play(volume.loop(), volume.volume(), trace, options, [&](const Answer& answer) {
    tally.add(answer);
    recorder.answered(answer);
    if (on_progress && tally.service.size() % kProgressEvery == 0) on_progress(tally.service.size());
  }));
  recording = nullptr;
  if (failed(tally.error)) refuse_input("{}: a request failed: {}", config.file, describe(tally.error));

  result.duration = volume.loop().now() - start;
  result.after = volume.admin().status();
  result.timeline = recorder.finish();
  tally.summarise_into(result);
  measure_drain(volume, result);
  return result;
}

}  // namespace lull
