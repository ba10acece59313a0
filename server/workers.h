// Threads for calls that block. One is added whenever all are busy, so that a disk that hangs or spins up
// holds back no other, and ends when it has been idle for a while. Callers bound how many calls they make
// at once: see storage/disk/lane.h.
#pragma once

#include <functional>
#include <memory>

#include "storage/base/types.h"

namespace lull {

struct WorkerLimits {
  size_t threads = 256;
  Duration idle = std::chrono::seconds(10);
};

class Workers {
 public:
  explicit Workers(WorkerLimits limits = {});
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;
  ~Workers();  // waits for the jobs that are running, and drops the others

  // At the limit, or if the system gives no further thread, the job waits for one that is busy. The last
  // thread never ends, so only a first call can fail: it then throws a Refusal, and the job never runs.
  void run(std::function<void()> job);

 private:
  struct State;

  std::unique_ptr<State> state_;
};

}  // namespace lull
