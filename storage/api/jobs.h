// The long tasks that an admin can watch: those under way, and the last hundred. This is only their record;
// the parts that do the work report here. A job's start and its end are events too.
#pragma once

#include "storage/api/events.h"

namespace lull {

class Jobs {
 public:
  Jobs(Loop& loop, Events& events) : loop_(loop), events_(events) {}

  uint64_t start(Job::Kind kind, std::string disk, uint64_t total_bytes);
  // The running job of a kind, for a disk if it is about one. Pointers are valid until the next start.
  Job* running(Job::Kind kind, const std::string& disk = "");
  std::vector<Job*> all_running();
  static void report(Job& job, uint64_t left_bytes);
  void finish(Job& job, const std::string& failure = "");
  void fail_all(const std::string& failure);

  std::vector<Job> recent() const { return jobs_; }

 private:
  Loop& loop_;
  Events& events_;
  std::vector<Job> jobs_;
  uint64_t last_id_ = 0;
};

}  // namespace lull
