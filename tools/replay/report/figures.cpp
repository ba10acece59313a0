#include "tools/replay/report/report.h"

namespace lull {
namespace {

// Applies `change` to each pair of counters that a report shows.
template <class Change>
void each_counter(EnergyUse& a, const EnergyUse& b, Change change) {
  change(a.joules, b.joules);
  change(a.always_on_joules, b.always_on_joules);
  change(a.active_seconds, b.active_seconds);
  change(a.changing_seconds, b.changing_seconds);
  change(a.spin_ups, b.spin_ups);
  change(a.spin_downs, b.spin_downs);
  change(a.starts, b.starts);
  change(a.unloads, b.unloads);
  for (size_t speed = 0; speed < kSpeeds; ++speed) change(a.seconds_at[speed], b.seconds_at[speed]);
}

template <class Change>
void each_counter(DiskLoad& a, const DiskLoad& b, Change change) {
  change(a.busy, b.busy);
  change(a.background_busy, b.background_busy);
  change(a.reads, b.reads);
  change(a.writes, b.writes);
  change(a.flushes, b.flushes);
  change(a.seeks, b.seeks);
  change(a.bytes_read, b.bytes_read);
  change(a.bytes_written, b.bytes_written);
}

constexpr auto kAdd = [](auto& a, auto b) { a += b; };
constexpr auto kSubtract = [](auto& a, auto b) { a -= b; };

}  // namespace

EnergyUse operator-(EnergyUse later, const EnergyUse& earlier) {
  each_counter(later, earlier, kSubtract);
  return later;
}

Figures figures_of(const ReplayResult& result) {
  Figures figures;
  for (size_t i = 0; i < result.after.disks.size(); ++i) {
    const DiskStatus& before = result.before.disks[i];
    const DiskStatus& after = result.after.disks[i];
    DiskFigures& disk =
        figures.disks.emplace_back(DiskFigures{after.name, after.energy - before.energy, after.load});
    each_counter(disk.load, before.load, kSubtract);
    each_counter(figures.total.energy, disk.energy, kAdd);
    each_counter(figures.total.load, disk.load, kAdd);
  }
  return figures;
}

}  // namespace lull
