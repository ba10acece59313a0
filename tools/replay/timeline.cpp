#include "tools/replay/timeline.h"

#include <algorithm>

namespace lull {
namespace {

constexpr size_t kMostIntervals = 400;
constexpr size_t kMostAccesses = 5000;

}  // namespace

TimelineRecorder::TimelineRecorder(VirtualVolume& volume)
    : volume_(volume), start_(volume.loop().now()), timer_(volume.loop(), [this] { tick(); }) {
  tick();
}

void TimelineRecorder::answered(const Answer& answer) {
  const Request::Kind kind = answer.request->kind;
  ++running_.answers;
  if (kind == Request::Kind::read || kind == Request::Kind::write) running_.bytes += answer.request->length;
  running_.latency_seconds += to_seconds(answer.latency);
  running_.longest = std::max(running_.longest, answer.latency);
}

// Reservoir sampling: keeping every nth would hide streams that take turns.
void TimelineRecorder::accessed(DiskId disk, DiskOffset offset) {
  const Timeline::Access access{volume_.loop().now() - start_, disk, offset};
  if (++accesses_ <= kMostAccesses) {
    timeline_.accesses.push_back(access);
  } else if (const uint64_t place = random_.below(accesses_); place < kMostAccesses) {
    timeline_.accesses[place] = access;
  }
}

Timeline TimelineRecorder::finish() {
  timer_.cancel();
  // A sliver of an interval would show as a spike, so it joins the one before.
  auto& samples = timeline_.samples;
  if (samples.size() > 1 && volume_.loop().now() - start_ - samples.back().time < interval_ / 2) {
    running_.longest = std::max(running_.longest, samples.back().longest);
    samples.pop_back();
  }
  take_sample();
  std::ranges::stable_sort(timeline_.accesses, {}, &Timeline::Access::time);
  return std::move(timeline_);
}

void TimelineRecorder::take_sample() {
  Timeline::Sample& sample = timeline_.samples.emplace_back(running_);
  running_.longest = {};
  sample.time = volume_.loop().now() - start_;
  for (const DiskStatus& disk : volume_.admin().status().disks) sample.disks.push_back(disk.energy);
}

// Nobody knows how long a replay will take, so the interval doubles whenever there are too many.
void TimelineRecorder::tick() {
  take_sample();
  auto& samples = timeline_.samples;
  if (samples.size() > kMostIntervals) {
    for (size_t kept = 1; 2 * kept < samples.size(); ++kept) {
      const Duration longest = std::max(samples[(2 * kept) - 1].longest, samples[2 * kept].longest);
      samples[kept] = std::move(samples[2 * kept]);
      samples[kept].longest = longest;
    }
    samples.resize((kMostIntervals / 2) + 1);
    interval_ *= 2;
  }
  timer_.set(volume_.loop().now() + interval_);
}

}  // namespace lull
