#include "storage/api/events.h"

#include <fmt/core.h>

#include <algorithm>

namespace lull {
namespace {

constexpr size_t kKeptEvents = 1000;
constexpr size_t kKeptJobs = 100;

}  // namespace

void Events::add(Event::Level level, std::string kind, std::string disk, std::string message) {
  add({.level = level, .kind = std::move(kind), .disk = std::move(disk), .message = std::move(message)});
}

void Events::woke(const std::string& disk, Speed from, const Cause& cause) {
  Event event{.kind = "wake", .disk = disk, .cause = cause};
  std::string reason = cause.what;
  if (cause.from_client) {
    const auto named = clients_.find(cause.client);
    event.client = named != clients_.end() ? named->second : fmt::format("client {}", size_t{cause.client});
    reason =
        fmt::format("{} of {} bytes at {} by {}", cause.what, cause.length, cause.offset.bytes, event.client);
  }
  event.message = fmt::format("woken from {} ({})", name_of(from), reason);
  add(std::move(event));
}

void Events::add(Event event) {
  event.id = ++last_id_;
  event.time = loop_.now();
  if (listener_) listener_(event);
  if (events_.size() == kKeptEvents) {
    // A busy shelf's wake-ups must not push a failure off the list.
    const auto older_half = events_.begin() + (kKeptEvents / 2);
    const auto routine = std::ranges::find(events_.begin(), older_half, Event::Level::info, &Event::level);
    events_.erase(routine != older_half ? routine : events_.begin());
  }
  events_.push_back(std::move(event));
}

void Events::name_client(ClientId client, std::string name) {
  if (name.empty()) {
    clients_.erase(client);
  } else {
    clients_[client] = std::move(name);
  }
}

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
