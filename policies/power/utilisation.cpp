#include "policies/power/utilisation.h"

#include <algorithm>
#include <utility>

namespace lull {
namespace {

constexpr double kSpikeRatio = 2;
constexpr double kSeekMemory = 0.875;

double ratio(double part, double whole, double otherwise) { return whole > 0 ? part / whole : otherwise; }

}  // namespace

void Smoother::add(double observed) {
  const std::optional<double> previous = std::exchange(previous_, observed);
  if (!previous) {
    value_ = observed;
    return;
  }
  const bool jumps = observed > *previous * kSpikeRatio || observed < *previous / kSpikeRatio;
  const bool jumped_before = std::exchange(jumped_, jumps);
  if (!jumps || jumped_before) value_ = (smoothing_ * value_) + ((1 - smoothing_) * observed);
}

// What the disk did between two readings.
struct Utilisation::Epoch {
  Epoch(const DiskLoad& from, const DiskLoad& to)
      : client_seconds(to_seconds((to.busy - to.background_busy) - (from.busy - from.background_busy))),
        seek_seconds(to_seconds(to.modelled.seek - from.modelled.seek)),
        rotation_seconds(to_seconds(to.modelled.rotation - from.modelled.rotation)),
        transfer_seconds(to_seconds(to.modelled.transfer - from.modelled.transfer)),
        reads(static_cast<double>(to.reads - from.reads)),
        writes(static_cast<double>(to.writes - from.writes)),
        flushes(static_cast<double>(to.flushes - from.flushes)),
        seeks(static_cast<double>(to.seeks - from.seeks)),
        bytes(static_cast<double>((to.bytes_read + to.bytes_written) -
                                  (from.bytes_read + from.bytes_written))) {}

  // The time that it would take at `speed`, with this many seeks and more bytes.
  double seconds_at(const SpeedModel& speed, double seek_count, double seek_each, double more_bytes) const {
    return (seek_count * (seek_each + (speed.half_turn_ms / 1000))) + (flushes * speed.flush_ms / 1000) +
           ((bytes + more_bytes) / (speed.megabytes_per_second * 1e6));
  }

  double client_seconds;
  double seek_seconds;
  double rotation_seconds;
  double transfer_seconds;
  double reads;
  double writes;
  double flushes;
  double seeks;
  double bytes;
};

// U_low = U_now * T_low / T_now, where each T is the model's time for the epoch's accesses.
void Utilisation::observe(const DiskView& disk, Time now) {
  const std::optional<Time> start = std::exchange(observed_, now);
  const Epoch epoch(std::exchange(load_, disk.load), disk.load);
  if (!start || now <= *start || !disk.awake() || disk.speed_since > *start) return;

  const bool logs = disk.mode == Mode::log;
  if (!logs) learn_seeks(epoch);
  const SpeedModel& low = disk.model->at(Speed::low);
  const double measured = epoch.client_seconds / to_seconds(now - *start);
  const double modelled = epoch.seek_seconds + epoch.rotation_seconds + epoch.transfer_seconds;
  const auto predict = [&](double seconds) { return measured * ratio(seconds, modelled, 1); };

  // Without a change of mode, the disk would make the seeks that it did make.
  const double seek_each = ratio(epoch.seek_seconds, epoch.seeks, 0);
  const double same_mode =
      disk.speed == Speed::low ? measured : predict(epoch.seconds_at(low, epoch.seeks, seek_each, 0));
  if (epoch.writes == 0) {
    regular_.add(same_mode);
    logging_.add(same_mode);
  } else {
    regular_.add(logs ? predict(regular_seconds(epoch, low)) : same_mode);
    logging_.add(logs ? same_mode : predict(logging_seconds(epoch, low)));
  }
}

void Utilisation::learn_seeks(const Epoch& epoch) {
  if (epoch.writes == 0) return;
  accesses_ = (accesses_ * kSeekMemory) + epoch.reads + epoch.writes;
  seeks_ = (seeks_ * kSeekMemory) + epoch.seeks;
  seek_seconds_ = (seek_seconds_ * kSeekMemory) + epoch.seek_seconds;
}

// It seeks as often, and as far, as it did before it went into log mode.
double Utilisation::regular_seconds(const Epoch& epoch, const SpeedModel& low) const {
  const double seeks = (epoch.reads + epoch.writes) * ratio(seeks_, accesses_, 1);
  return epoch.seconds_at(low, seeks, ratio(seek_seconds_, seeks_, 0), 0);
}

// Each read takes the head away from the log, and the next write takes it back. Each write gains a header.
double Utilisation::logging_seconds(const Epoch& epoch, const SpeedModel& low) const {
  const double returns = epoch.reads * epoch.writes / (epoch.reads + epoch.writes);
  const double seeks = std::min(epoch.seeks, epoch.reads) + returns;
  return epoch.seconds_at(low, seeks, ratio(epoch.seek_seconds, epoch.seeks, 0), epoch.writes * kPageBytes);
}

}  // namespace lull
