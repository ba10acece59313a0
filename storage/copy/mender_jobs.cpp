// The mender's work as an admin sees it.
#include <algorithm>

#include "storage/copy/mender.h"
#include "storage/volume/engine.h"

namespace lull {

size_t Mender::copies_due(const Member& member) const {
  const Table& table = engine_.table;
  if (!member.in_service() || member.view.leaving) return 0;
  size_t copies = table.stale_on(member.id);
  if (engine_.view.data_disks().size() + engine_.view.log_disks().size() == engine_.members.size())
    return copies;  // none is leaving
  for (const auto& other : engine_.members) {
    if (other->view.leaving && engine_.membership.successor(other->id) == member.id)
      copies += table.copies_on(other->id);
  }
  return copies;
}

bool Mender::is_emptying(const Member& member) const {
  return is_emptied(member) && engine_.loop.now() >= retry_at_;
}

void Mender::update_jobs() {
  const Table& table = engine_.table;
  if (engine_.failed()) return;
  std::map<std::pair<Job::Kind, std::string>, size_t> left;  // extents, by job
  if (table.unsynced_count() > 0) left[{Job::Kind::resync, ""}] = table.unsynced_count();
  for (const auto& member : engine_.members) {
    const DiskId disk = member->id;
    const std::string& name = member->settings.name;
    if (table.disk(disk).standing == Standing::removed) continue;
    if (member->view.leaving) {
      const std::optional<DiskId> successor = engine_.membership.successor(disk);
      const std::string& about = successor ? table.disk(*successor).name : name;
      left[{successor ? Job::Kind::replace : Job::Kind::remove, about}] += table.copies_on(disk);
    } else if (member->in_service() ? table.stale_on(disk) > 0
                                    : is_emptied(*member) && table.copies_on(disk) > 0) {
      left[{Job::Kind::resync, name}] = member->in_service() ? table.stale_on(disk) : table.copies_on(disk);
    }
  }
  if (!moves_.empty()) left[{Job::Kind::move, ""}] = moves_.size();
  if (table.header().scrub_next)
    left[{Job::Kind::scrub, ""}] = table.extent_count() - *table.header().scrub_next;

  for (Job* job : engine_.jobs.all_running()) {
    if (job->kind == Job::Kind::drain || left.contains({job->kind, job->disk})) continue;
    const Member* member = engine_.find(job->disk);
    const bool cut_short = job->kind == Job::Kind::resync && member != nullptr && !member->in_service() &&
                           table.copies_on(member->id) > 0;
    engine_.jobs.finish(*job, cut_short ? "the disk has failed" : "");
  }
  for (const auto& [about, extents] : left) {
    const uint64_t bytes = extents * table.header().extent_bytes;
    const bool stuck =
        engine_.loop.now() < retry_at_ && about.first != Job::Kind::move && about.first != Job::Kind::scrub;
    if (Job* job = engine_.jobs.running(about.first, about.second)) {
      Jobs::report(*job, bytes);
    } else if (!stuck) {
      engine_.jobs.start(about.first, about.second, bytes);
    }
  }
}

void Mender::fail_rebuild_jobs() {
  update_jobs();
  for (Job* job : engine_.jobs.all_running()) {
    const bool rebuilds =
        job->kind == Job::Kind::resync || job->kind == Job::Kind::replace || job->kind == Job::Kind::remove;
    if (rebuilds) engine_.jobs.finish(*job, obstacle_ + ". It will be tried again");
  }
}

}  // namespace lull
