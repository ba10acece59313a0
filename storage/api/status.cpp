#include "storage/api/status.h"

#include <algorithm>

#include "storage/api/damage.h"

namespace lull {
namespace {

template <class Enum, class... Names>
const char* nth(Enum value, Names... names) {
  return std::array{names...}[static_cast<size_t>(value)];
}

}  // namespace

const char* name_of(VolumeState state) { return nth(state, "healthy", "degraded", "rebuilding", "failed"); }
const char* name_of(DiskState state) { return nth(state, "ok", "rebuilding", "failed", "missing"); }
const char* name_of(Stage stage) { return nth(stage, "idle", "log", "read-log", "write-home"); }
const char* name_of(Job::Kind kind) {
  return nth(kind, "resync", "scrub", "drain", "replace", "remove", "move");
}
const char* name_of(DamagedRange::State state) {
  return nth(state, "lost", "differing", "rolled-back", "mended");
}
const char* name_of(Job::State state) { return nth(state, "running", "done", "failed"); }
const char* name_of(Event::Level level) { return nth(level, "info", "warning", "error"); }

void RequestStats::add(Duration taken, uint64_t length, bool error) {
  ++count;
  errors += error ? 1 : 0;
  bytes += error ? 0 : length;
  latency += taken;
  const double seconds = to_seconds(taken);
  const auto* bucket = std::ranges::find_if(kBucketSeconds, [&](double bound) { return seconds <= bound; });
  ++histogram[static_cast<size_t>(bucket - kBucketSeconds.begin())];
}

}  // namespace lull
