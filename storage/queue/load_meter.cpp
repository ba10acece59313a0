#include "storage/queue/load_meter.h"

#include <algorithm>

namespace lull {
namespace {

using namespace std::chrono_literals;

// The mean forgets slowly and each sample is capped, so a stall of the machine does not pass for a seek.
constexpr int kSeekSamples = 32;
constexpr Duration kLongestSeek = 12ms;
constexpr Duration kSlowSeek = 2ms;
constexpr Duration kFastSeek = 500us;
constexpr uint64_t kLargestSampleBytes = kMiB;  // beyond it, doubt about the rate hides the seek
constexpr Duration kTransferPerByte = 5ns;

}  // namespace

void LoadMeter::set_speed(Speed speed) {
  if (serves_io(speed)) speed_ = speed;
}

bool LoadMeter::started(const DiskOp& op, bool background, Time now) {
  add_busy_time(load_, now);
  counted_until_ = now;
  ++in_flight_;
  if (!background) ++foreground_in_flight_;

  if (op.kind == DiskOp::Kind::flush) {
    ++load_.flushes;
    if (std::exchange(written_, false))
      add_modelled({.rotation = from_seconds(model_.at(speed_).flush_ms / 1000)});
    return false;
  }
  const bool is_read = op.kind == DiskOp::Kind::read;
  written_ |= !is_read;
  ++(is_read ? load_.reads : load_.writes);
  if (op.kind == DiskOp::Kind::discard || (op.kind == DiskOp::Kind::zero && traits_.zeroes_fast)) {
    add_modelled(access_time(model_, speed_, traits_.size_bytes, head_, head_, 0));
    return false;
  }
  (is_read ? load_.bytes_read : load_.bytes_written) += op.length;
  add_modelled(access_time(model_, speed_, traits_.size_bytes, head_, op.offset, op.length));
  const bool moves = std::exchange(head_, op.offset + op.length) != op.offset;
  if (moves) ++load_.seeks;
  return moves;
}

void LoadMeter::ended(const DiskOp& op, bool background, bool moved, Time start, Time now) {
  add_busy_time(load_, now);
  counted_until_ = now;
  --in_flight_;
  if (!background) --foreground_in_flight_;

  // Time spent behind other operations is not this one's cost.
  if (moved && op.length <= kLargestSampleBytes) sample_seek(now - std::max(start, last_end_), op.length);
  last_end_ = now;
}

DiskLoad LoadMeter::load(Time now) const {
  DiskLoad load = load_;
  add_busy_time(load, now);
  return load;
}

void LoadMeter::add_busy_time(DiskLoad& load, Time now) const {
  if (in_flight_ == 0) return;
  load.busy += now - counted_until_;
  if (foreground_in_flight_ == 0) load.background_busy += now - counted_until_;
}

void LoadMeter::add_modelled(const AccessTime& time) {
  load_.modelled.seek += time.seek;
  load_.modelled.rotation += time.rotation;
  load_.modelled.transfer += time.transfer;
}

void LoadMeter::sample_seek(Duration taken, uint64_t bytes) {
  const Duration transfer = kTransferPerByte * static_cast<int64_t>(bytes);
  mean_seek_ += (std::clamp(taken - transfer, Duration{}, kLongestSeek) - mean_seek_) / kSeekSamples;
  seeks_are_slow_ = mean_seek_ > (seeks_are_slow_ ? kFastSeek : kSlowSeek);
}

}  // namespace lull
