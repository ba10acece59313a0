// The mender's scrubs. One goes through the extents in order, and compares their copies. Where disks sleep,
// each disk that is awake anyway has its own copies checked first, against their sums, and is not woken for
// them later.
#include <fmt/format.h>

#include "storage/background/mender.h"

namespace lull {
namespace {

constexpr Duration kScrubSavedEvery = std::chrono::seconds(10);

}  // namespace

uint64_t Mender::start_scrub(std::optional<DiskId> disk) {
  if (!table_.header().scrub_next || (table_.header().scrub_disk && !disk)) {
    table_.begin_scrub(disk);
    sums_.forget_clean_pages();
    damaged_in_scrub_ = 0;
    scrubbed_rows_.clear();
    scrub_saved_ = runtime_.now() - kScrubSavedEvery;
  }
  table_.hurry_scrub();
  update_jobs();
  poked_.notify();
  return runtime_.jobs().running(Job::Kind::scrub, scrubbed_disk())->id;
}

uint64_t Mender::start_patient_scrub() {
  if (!table_.header().scrub_next) {
    start_scrub(std::nullopt);
    if (table_.header().checksums) table_.begin_scrub(std::nullopt, true);
  }
  update_jobs();
  return runtime_.jobs().running(Job::Kind::scrub, scrubbed_disk())->id;
}

std::string Mender::scrubbed_disk() const {
  const std::optional<DiskId> disk = table_.header().scrub_disk;
  return disk ? table_.disk(*disk).name : "";
}

// A disk that is out, or that holds nothing, holds up no scrub.
ExtentId Mender::scrubbed_up_to(DiskId disk) const {
  if (!members_[disk].in_service() || table_.copies_on(disk) == 0) return ExtentId(table_.extent_count());
  return ExtentId(std::max<size_t>(*table_.header().scrub_next, table_.disk(disk).scrubbed));
}

std::vector<DiskId> Mender::disks_to_scrub_ahead() const {
  const TableHeader& header = table_.header();
  const auto sleeps = [&](DiskId disk) { return members_[disk].in_service() && !members_[disk].awake(); };
  const bool spares_wake_ups =
      !table_.has_parity() && view_.reads_may_wait() && std::ranges::any_of(table_.data_disks(), sleeps);
  std::vector<DiskId> disks;
  if (header.sealing || header.scrub_disk || !(header.scrub_is_patient || spares_wake_ups)) return disks;
  for (DiskId disk; disk < table_.disk_count(); ++disk) {
    if (members_[disk].stays_awake() && sums_.exist_on(disk) && scrubbed_up_to(disk) < table_.extent_count())
      disks.push_back(disk);
  }
  return disks;
}

bool Mender::has_scrub_work() const {
  if (!table_.header().scrub_next) return false;
  const auto is_done = [&](const auto& member) {
    return scrubbed_up_to(member->id()) >= table_.extent_count();
  };
  return !table_.header().scrub_is_patient || !disks_to_scrub_ahead().empty() ||
         std::ranges::all_of(members_, is_done);
}

bool Mender::is_left_to_scrub(CopyKey key) const {
  const DiskId disk = table_.copy(key).disk;
  return table_.header().scrub_disk.value_or(disk) == disk &&
         table_.extent_of(key) >= table_.disk(disk).scrubbed;
}

Task<> Mender::scrub() {
  if (const std::vector<DiskId> awake = disks_to_scrub_ahead(); !awake.empty())
    co_return co_await scrub_ahead(awake);
  const TableHeader& header = table_.header();
  const std::function<bool(CopyKey)> is_wanted = std::bind_front(&Mender::is_left_to_scrub, this);
  std::vector<Check> checks;
  ExtentId next = header.scrub_is_patient ? ExtentId(table_.extent_count()) : *header.scrub_next;
  const size_t most =
      divide_up(copier_.batch_extents(), header.scrub_disk ? 1 : redundancy_.copies_per_extent());
  for (; next < table_.extent_count() && checks.size() < most; ++next) {
    if (table_.placed(next) && std::ranges::any_of(table_.keys(next), is_wanted))
      checks.push_back(
          {.extent = next, .ranges = checker_.pages_with_content(next), .begins_with = is_wanted});
  }
  const bool counts = co_await run_scrub_checks(checks);
  if (counts) co_await note_scrub_progress(next);
}

Task<> Mender::scrub_ahead(std::vector<DiskId> disks) {
  std::vector<Check> checks;
  std::vector<ExtentId> reached;
  std::deque<Member::Use> uses;
  for (const DiskId disk : disks) {
    uses.emplace_back(members_[disk]);
    const auto is_on_it = [this, disk](CopyKey key) { return table_.copy(key).disk == disk; };
    const size_t end = checks.size() + divide_up(copier_.batch_extents(), disks.size());
    ExtentId next = scrubbed_up_to(disk);
    for (; next < table_.extent_count() && checks.size() < end; ++next) {
      if (table_.placed(next) && std::ranges::any_of(table_.keys(next), is_on_it))
        checks.push_back(
            {.extent = next, .ranges = checker_.pages_with_content(next), .begins_with = is_on_it});
    }
    reached.push_back(next);
  }
  const bool counts = co_await run_scrub_checks(checks);
  if (!counts) co_return;
  for (size_t i = 0; i < disks.size(); ++i) table_.note_scrubbed(disks[i], reached[i]);
  ExtentId least(table_.extent_count());
  for (const auto& member : members_) least = std::min(least, scrubbed_up_to(member->id()));
  co_await note_scrub_progress(least);
}

// False if the checks have to be made again, or belong to a scrub that has ended.
Task<bool> Mender::run_scrub_checks(std::vector<Check>& checks) {
  const std::optional<DiskId> disk = table_.header().scrub_disk;
  const uint64_t failures = members_.failures();
  co_await run_checks(checks, true);
  for (Check& check : checks) {  // replay may have left its copies to be made the same, which is no damage
    if (!check.was_cut_short || members_.failures() != failures || !runtime_.running()) continue;
    check.was_cut_short = false;
    std::vector<Check> again(1, check);
    co_await run_checks(again, true);
    check = again.front();
  }
  Job* job = runtime_.jobs().running(Job::Kind::scrub, scrubbed_disk());
  if (job == nullptr || table_.header().scrub_disk != disk) co_return false;
  for (const Check& check : checks) job->repaired += check.mended.size();
  if (members_.failures() != failures || !runtime_.running()) co_return false;
  for (const Check& check : checks) damaged_in_scrub_ += check.has_damage_left || check.was_cut_short ? 1 : 0;
  co_return true;
}

Task<> Mender::note_scrub_progress(ExtentId next) {
  const TableHeader& header = table_.header();
  const std::optional<DiskId> disk = header.scrub_disk;
  const bool ended = next >= table_.extent_count();
  if (!ended && runtime_.now() - scrub_saved_ < kScrubSavedEvery) co_return table_.set_scrub_next(next);
  scrub_saved_ = runtime_.now();
  co_await sums_.write_back_all();  // those that it has worked out
  if (header.scrub_disk != disk || runtime_.failed()) co_return;

  Job* job = runtime_.jobs().running(Job::Kind::scrub, scrubbed_disk());
  table_.set_scrub_next(ended ? std::nullopt : std::optional(next));
  if (ended && job != nullptr) {
    const std::string failure = fmt::format(
        "{} extents have parts that could not be read or repaired, or whose copies differ; run `lull damage`",
        damaged_in_scrub_);
    runtime_.jobs().finish(*job, damaged_in_scrub_ == 0 ? "" : failure);
  }
  if (!committer_.would_wake_a_disk()) co_await committer_.commit(Urgency::background);
}

}  // namespace lull
