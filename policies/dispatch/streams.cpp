#include "policies/dispatch/streams.h"

#include <algorithm>

namespace lull {
namespace {

using namespace std::chrono_literals;

constexpr Duration kFirstWait = 2ms;
constexpr Duration kLongestGap = 100ms;
constexpr size_t kRememberedStreams = 128;  // more only while they have requests waiting
constexpr uint64_t kFarthestStepBytes = kMiB;
constexpr uint64_t kFarthestSkipBytes = 8 * kMiB;

// A run may skip and step back a little, and the longer it is the more. So scattered requests seldom match.
bool continues(const Stream& stream, const QueuedIo& io) {
  if (stream.background || io.background) return stream.background && io.background;
  const uint64_t slack = std::min(kFarthestStepBytes, 4 * std::max(stream.bytes, io.length));
  const uint64_t skip = std::clamp(stream.bytes, slack, kFarthestSkipBytes);
  return stream.is_write == io.is_write && io.offset <= stream.end + skip && stream.end <= io.end() + slack;
}

}  // namespace

void Gaps::add(Duration gap) {
  std::shift_right(gaps_.begin(), gaps_.end(), 1);
  gaps_.front() = std::clamp(gap, Duration{}, kLongestGap);
  count_ = std::min(count_ + 1, kKept);
}

Duration Gaps::weighted_mean() const {
  if (count_ == 0) return kFirstWait;
  Duration sum{};
  int64_t weights = 0;
  for (size_t age = 0; age < count_; ++age) {
    const auto weight = static_cast<int64_t>(kKept - age);
    sum += gaps_[age] * weight;
    weights += weight;
  }
  return sum / weights;
}

bool Gaps::mostly_below(Duration limit) const {
  size_t below = 0;
  for (size_t age = 0; age < count_; ++age) below += gaps_[age] < limit ? 1 : 0;
  return 2 * below > count_;
}

Stream& Streams::record(const QueuedIo& io) {
  const auto found =
      std::ranges::find_if(streams_, [&](const Stream& stream) { return continues(stream, io); });
  if (found == streams_.end()) {
    if (streams_.size() >= kRememberedStreams) forget_one();
    streams_.push_front({.is_write = io.is_write, .background = io.background, .start = io.offset});
  } else {
    streams_.splice(streams_.begin(), streams_, found);
    found->gaps.add(io.arrived - found->last_active);
  }

  Stream& stream = streams_.front();
  stream.client = io.client;
  stream.adjoins = stream.requests > 0 && io.offset == stream.end;
  stream.end = std::max(stream.end, io.end());
  stream.bytes += io.length;
  ++stream.requests;
  stream.last_active = std::max(stream.last_active, io.arrived);
  return stream;
}

uint64_t Streams::room_after(const Stream& stream) const {
  uint64_t room = UINT64_MAX;
  for (const Stream& other : streams_) {
    const bool lies_ahead = other.start > stream.start && other.start + kFarthestStepBytes >= stream.end;
    if (other.is_bulk() && lies_ahead) room = std::min(room, other.start - std::min(other.start, stream.end));
  }
  return room;
}

// Lone requests go before runs, so that a flood of them cannot push out a run that is only pausing.
void Streams::forget_one() {
  auto victim = streams_.end();
  size_t runs_passed = 0;
  for (auto stream = streams_.end(); stream != streams_.begin() && runs_passed < kRememberedStreams / 2;) {
    --stream;
    if (stream->in_use || !stream->staged.empty()) continue;
    if (victim == streams_.end() || !stream->is_run()) victim = stream;
    if (!stream->is_run()) break;
    ++runs_passed;
  }
  if (victim != streams_.end()) streams_.erase(victim);
}

}  // namespace lull
