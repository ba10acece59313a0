#include "storage/api/jobs.h"

#include <fmt/format.h>

#include <algorithm>

namespace lull {

constexpr size_t kKeptJobs = 100;

uint64_t Jobs::start(Job::Kind kind, std::string disk, uint64_t total_bytes) {
  const auto ended =
      std::ranges::find_if(jobs_, [](const Job& job) { return job.state != Job::State::running; });
  if (jobs_.size() >= kKeptJobs && ended != jobs_.end()) jobs_.erase(ended);
  events_.add(Event::Level::info, "job", disk, fmt::format("{} started", name_of(kind)));
  jobs_.push_back({.id = ++last_id_,
                   .kind = kind,
                   .disk = std::move(disk),
                   .total_bytes = total_bytes,
                   .started = loop_.now()});
  return last_id_;
}

Job* Jobs::running(Job::Kind kind, const std::string& disk) {
  const auto found = std::ranges::find_if(jobs_, [&](const Job& job) {
    return job.kind == kind && job.state == Job::State::running && job.disk == disk;
  });
  return found != jobs_.end() ? &*found : nullptr;
}

std::vector<Job*> Jobs::all_running() {
  std::vector<Job*> found;
  for (Job& job : jobs_) {
    if (job.state == Job::State::running) found.push_back(&job);
  }
  return found;
}

void Jobs::report(Job& job, uint64_t left_bytes) {
  job.total_bytes = std::max(job.total_bytes, job.done_bytes + left_bytes);
  job.done_bytes = job.total_bytes - left_bytes;
}

void Jobs::finish(Job& job, const std::string& failure) {
  job.ended = loop_.now();
  job.message = failure;
  job.state = failure.empty() ? Job::State::done : Job::State::failed;
  if (failure.empty()) {
    job.done_bytes = job.total_bytes;
    events_.add(Event::Level::info, "job", job.disk, fmt::format("{} finished", name_of(job.kind)));
  } else {
    events_.add(Event::Level::error, "job", job.disk,
                fmt::format("{} failed: {}", name_of(job.kind), failure));
  }
}

void Jobs::fail_all(const std::string& failure) {
  for (Job* job : all_running()) finish(*job, failure);
}

}  // namespace lull
