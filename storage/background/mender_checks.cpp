// The mender's work for the checker: suspected damage, and scrubs.
#include <fmt/format.h>

#include <algorithm>

#include "storage/background/mender.h"

namespace lull {
namespace {

constexpr Duration kScrubSavedEvery = std::chrono::seconds(10);
constexpr Duration kFirstRecheck = std::chrono::seconds(5);

}  // namespace

Task<> Mender::run_checks(std::vector<Check>& checks, const char* what) {
  const Time start = runtime_.now();
  const Cause cause{.what = what};
  for (const Check& check : checks) {
    if (table_.unsynced(check.extent)) co_await copier_.sync_now(check.extent, cause);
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
  co_await run_checks(checks, "resync");
  const auto has_mended = [](const Check& check) { return !check.mended.empty(); };
  if (std::ranges::any_of(checks, has_mended) && !damage_.has_suspects()) damage_.suspect_missing();
}

uint64_t Mender::start_scrub(std::optional<DiskId> disk) {
  if (!table_.header().scrub_next || (table_.header().scrub_disk && !disk)) {
    table_.begin_scrub(disk);
    damaged_in_scrub_ = 0;
    scrub_saved_ = runtime_.now() - kScrubSavedEvery;
  }
  update_jobs();
  poked_.notify();
  return runtime_.jobs().running(Job::Kind::scrub, scrubbed_disk())->id;
}

std::string Mender::scrubbed_disk() const {
  const std::optional<DiskId> disk = table_.header().scrub_disk;
  return disk ? table_.disk(*disk).name : "";
}

Task<> Mender::scrub() {
  const TableHeader& header = table_.header();
  const std::optional<DiskId> disk = header.scrub_disk;
  const auto is_wanted = [this, disk](CopyKey key) { return !disk || table_.copy(key).disk == *disk; };
  std::vector<Check> checks;
  ExtentId next = *header.scrub_next;
  const size_t most = divide_up(copier_.batch_extents(), disk ? 1 : redundancy_.copies_per_extent());
  for (; next < table_.extent_count() && checks.size() < most; ++next) {
    if (table_.placed(next) && std::ranges::any_of(table_.keys(next), is_wanted))
      checks.push_back(
          {.extent = next, .ranges = checker_.pages_with_content(next), .begins_with = is_wanted});
  }
  const uint64_t failures = members_.failures();
  co_await run_checks(checks, "scrub");
  Job* job = runtime_.jobs().running(Job::Kind::scrub, scrubbed_disk());
  if (job == nullptr || header.scrub_disk != disk) co_return;
  for (const Check& check : checks) job->repaired += check.mended.size();
  if (members_.failures() != failures || !runtime_.running()) co_return;
  for (const Check& check : checks) damaged_in_scrub_ += check.has_damage_left || check.was_cut_short ? 1 : 0;

  const bool ended = next >= table_.extent_count();
  if (!ended && runtime_.now() - scrub_saved_ < kScrubSavedEvery) co_return table_.set_scrub_next(next);
  scrub_saved_ = runtime_.now();
  co_await sums_.write_back_all();  // those that it has worked out
  if (header.scrub_disk != disk || runtime_.failed()) co_return;
  job = runtime_.jobs().running(Job::Kind::scrub, scrubbed_disk());
  table_.set_scrub_next(ended ? std::nullopt : std::optional(next));
  if (ended && job != nullptr) {
    const std::string failure = fmt::format(
        "{} extents have parts that could not be read or repaired, or whose copies differ; run `lull damage`",
        damaged_in_scrub_);
    runtime_.jobs().finish(*job, damaged_in_scrub_ == 0 ? "" : failure);
  }
  co_await committer_.commit(Urgency::background);
}

}  // namespace lull
