// What happened lately, and the long jobs under way. Both are bounded.
#pragma once

#include <deque>
#include <map>

#include "storage/api/settings.h"
#include "storage/api/status.h"
#include "storage/base/loop.h"

namespace lull {

class Events {
 public:
  explicit Events(const Environment& environment)
      : loop_(*environment.loop), listener_(environment.on_event) {}

  void add(Event::Level level, std::string kind, std::string disk, std::string message);
  void woke(const std::string& disk, Speed from, const Cause& cause);
  void name_client(ClientId client, std::string name);

  std::vector<Event> recent() const { return {events_.begin(), events_.end()}; }

 private:
  void add(Event event);

  Loop& loop_;
  std::function<void(const Event&)> listener_;
  std::deque<Event> events_;
  uint64_t last_id_ = 0;
  std::map<ClientId, std::string> clients_;
};

class Jobs {
 public:
  Jobs(Loop& loop, Events& events) : loop_(loop), events_(events) {}

  uint64_t start(Job::Kind kind, std::string disk, uint64_t total_bytes);
  // The running job of a kind, for a disk if it is about one.
  Job* running(Job::Kind kind, const std::string& disk = "");
  std::vector<Job*> all_running();  // valid until the next start
  static void report(Job& job, uint64_t left_bytes);
  void finish(Job& job, const std::string& failure = "");
  void fail_all(const std::string& failure);

  std::vector<Job> recent() const { return {jobs_.begin(), jobs_.end()}; }

 private:
  Loop& loop_;
  Events& events_;
  std::vector<Job> jobs_;
  uint64_t last_id_ = 0;
};

}  // namespace lull
