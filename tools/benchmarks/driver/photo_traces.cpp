#include "tools/benchmarks/driver/photo_traces.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace lull {
namespace {

// What the paper states.
constexpr size_t kPhotos = 20'000;
constexpr double kUnreadShare = 0.693;  // at hour 200
constexpr int kMostReads = 133;         // of one photo, by then
constexpr double kPeakHour = 3;
constexpr double kPeakRate = 1748;  // reads an hour, of all photos
constexpr double kLaterHour = 17;
constexpr double kLaterRate = 219;
constexpr double kSteadyHour = 200;  // the rate stays the same from here on

// Our assumption: a straight rise to the peak, then the power law through the two stated rates.
double rate_at(double hour) {
  if (hour < kPeakHour) return kPeakRate * hour / kPeakHour;
  const double exponent = std::log(kLaterRate / kPeakRate) / std::log(kLaterHour / kPeakHour);
  return kPeakRate * std::pow(hour / kPeakHour, exponent);
}

// Draws indices in proportion to their weights.
class Lottery {
 public:
  explicit Lottery(std::vector<double> weights) : sums_(std::move(weights)) {
    std::partial_sum(sums_.begin(), sums_.end(), sums_.begin());
  }
  double total() const { return sums_.back(); }
  size_t draw(Random& random) const {
    return std::ranges::upper_bound(sums_, random.fraction() * total()) - sums_.begin();
  }

 private:
  std::vector<double> sums_;
};

// Our assumption: a power law over 1 to 133 reads. This finds the one that has the mean.
Lottery read_counts_with_mean(double mean) {
  std::vector<double> weights(kMostReads + 1);
  for (int hundredths = 100;; ++hundredths) {
    double excess = 0;
    for (int reads = 1; reads <= kMostReads; ++reads) {
      weights[reads] = std::pow(reads, -hundredths / 100.0);
      excess += weights[reads] * (reads - mean);
    }
    if (excess <= 0) return Lottery(weights);
  }
}

}  // namespace

std::vector<PhotoTrace> make_photo_traces(Random& random, double hours, double old_photo_load) {
  std::vector<double> reads_by_minute(static_cast<size_t>(kSteadyHour * 60));
  for (size_t minute = 0; minute < reads_by_minute.size(); ++minute) {
    reads_by_minute[minute] = rate_at((static_cast<double>(minute) + 0.5) / 60) / 60;
  }
  const Lottery minutes(reads_by_minute);
  const Lottery counts = read_counts_with_mean(minutes.total() / (kPhotos * (1 - kUnreadShare)));

  std::vector<PhotoTrace> traces(kPhotos);
  for (PhotoTrace& trace : traces) {
    trace.resize(random.chance(kUnreadShare) ? 0 : counts.draw(random));
    for (double& hour : trace) hour = (static_cast<double>(minutes.draw(random)) + random.fraction()) / 60;
  }

  // The paper found later reads evenly spread. As in its simulation, hours 200 to 400 then repeat.
  for (auto left = std::lround(rate_at(kSteadyHour) * old_photo_load * kSteadyHour); left > 0; --left) {
    PhotoTrace& trace = traces[random.below(kPhotos)];
    const double phase = random.fraction();
    for (int round = 1; (round + phase) * kSteadyHour < hours; ++round)
      trace.push_back((round + phase) * kSteadyHour);
  }
  for (PhotoTrace& trace : traces) std::ranges::sort(trace);
  return traces;
}

}  // namespace lull
