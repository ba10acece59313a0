// The mender's work for the checker on suspected damage. mender_scrub.cpp has the scrubs.
#include <fmt/format.h>

#include <algorithm>

#include "storage/background/mender.h"

namespace lull {
namespace {

constexpr Duration kFirstRecheck = std::chrono::seconds(5);

}  // namespace

Task<> Mender::run_checks(std::vector<Check>& checks, bool scrubs) {
  const Time start = runtime_.now();
  const Cause cause{.what = scrubs ? "scrub" : "resync"};
  for (const Check& check : checks) {
    if (table_.unsynced(check.extent)) co_await copier_.sync_now(check.extent, cause);
  }
  for (Check& check : checks) {
    if (table_.has_parity()) co_await check_row(check, cause, scrubs);
  }
  std::vector<Task<>> runs;
  runs.reserve(checks.size());
  for (Check& check : checks) runs.push_back(checker_.run(check, cause));
  uint64_t bytes = 0;
  for (size_t i = 0; i < runs.size(); ++i) {
    co_await runs[i];
    bytes += checks[i].bytes;
    if (checks[i].has_damage_left || checks[i].was_cut_short) plan_recheck();
  }
  co_await keep_to_rate(start, bytes);
}

// What could not be read or mended may have met a passing fault, so it is tried again, ever more seldom.
void Mender::plan_recheck() {
  if (recheck_at_ != kNever) return;
  recheck_wait_ = std::max(4 * recheck_wait_, kFirstRecheck);
  recheck_at_ = runtime_.now() + recheck_wait_;
}

// A copy that sleeps is read only if it is known to lack something, or the others do.
Task<> Mender::mend_suspects() {
  std::vector<Check> checks;
  while (damage_.has_suspects() && checks.size() < std::min<size_t>(copier_.batch_extents(), 8)) {
    const Piece piece = damage_.take_suspect(Checker::kStepBytes);
    const auto is_handy = [this, piece](CopyKey key) {
      return members_[table_.copy(key).disk].awake() || table_.is_missing(key, piece.range());
    };
    const bool any_handy =
        table_.placed(piece.extent) && std::ranges::any_of(redundancy_.sources(piece.extent), is_handy);
    checks.push_back({.extent = piece.extent, .ranges = Ranges(piece.range()), .begins_with = is_handy});
    if (!any_handy) checks.back().begins_with = [](CopyKey /*key*/) { return true; };
  }
  co_await run_checks(checks, false);
  const auto has_mended = [](const Check& check) { return !check.mended.empty(); };
  if (std::ranges::any_of(checks, has_mended) && !damage_.has_suspects()) damage_.suspect_missing();
}

}  // namespace lull
