// The mender's work as an admin sees it.
#include <algorithm>

#include "storage/background/mender.h"

namespace lull {

size_t Mender::copies_due(DiskId disk) const {
  if (!members_[disk].in_service() || table_.disk(disk).leaving) return 0;
  size_t copies = copies_to_resync(disk);
  const bool none_is_leaving = table_.data_disks().size() + table_.log_disks().size() == table_.disk_count();
  for (DiskId other; !none_is_leaving && other < table_.disk_count(); ++other) {
    if (table_.replacement_of(other) == disk) copies += table_.copies_on(other);
  }
  return copies;
}

void Mender::update_jobs() {
  if (runtime_.failed()) return;
  const auto is_a_replacement = [&](DiskId disk) {
    return rows_.rows_due(disk) > 0 && table_.columns()[table_.disk(disk).position].disks.size() > 1;
  };
  std::map<std::pair<Job::Kind, std::string>, size_t> left;  // extents, by job
  if (table_.unsynced_count() > 0) left[{Job::Kind::resync, ""}] = table_.unsynced_count();
  for (const auto& member : members_) {
    const DiskId disk = member->id();
    const std::string& name = member->name();
    if (table_.is_removed(disk)) continue;
    if (table_.disk(disk).leaving) {
      const std::optional<DiskId> replacement = table_.replacement_of(disk);
      const std::string& about = replacement ? table_.disk(*replacement).name : name;
      left[{replacement ? Job::Kind::replace : Job::Kind::remove, about}] +=
          table_.copies_on(disk) + (replacement ? rows_.rows_due(*replacement) : 0);
    } else if (const size_t copies =
                   copies_to_resync(disk) - (is_a_replacement(disk) ? rows_.rows_due(disk) : 0);
               copies > 0) {
      left[{Job::Kind::resync, name}] = copies;
    }
  }
  if (!moves_.empty()) left[{Job::Kind::move, ""}] = moves_.size();
  if (table_.header().scrub_next)
    left[{Job::Kind::scrub, scrubbed_disk()}] = table_.extent_count() - *table_.header().scrub_next;

  for (Job* job : runtime_.jobs().all_running()) {
    if (job->kind == Job::Kind::drain || left.contains({job->kind, job->disk})) continue;
    const std::optional<DiskId> disk = table_.find_disk(job->disk);
    const bool cut_short = job->kind == Job::Kind::resync && disk && !members_[*disk].in_service() &&
                           table_.copies_on(*disk) > 0;
    runtime_.jobs().finish(*job, cut_short ? "the disk has failed" : "");
  }
  for (const auto& [about, extents] : left) {
    const uint64_t bytes = extents * table_.extent_bytes();
    const bool stuck =
        runtime_.now() < retry_at_ && about.first != Job::Kind::move && about.first != Job::Kind::scrub;
    if (Job* job = runtime_.jobs().running(about.first, about.second)) {
      Jobs::report(*job, bytes);
    } else if (!stuck) {
      runtime_.jobs().start(about.first, about.second, bytes);
    }
  }
}

void Mender::fail_rebuild_jobs() {
  update_jobs();
  for (Job* job : runtime_.jobs().all_running()) {
    const bool rebuilds =
        job->kind == Job::Kind::resync || job->kind == Job::Kind::replace || job->kind == Job::Kind::remove;
    if (rebuilds) runtime_.jobs().finish(*job, obstacle_ + ". It will be tried again");
  }
}

}  // namespace lull
