// Threads for calls that block. One is added whenever all are busy, so that a disk that hangs or spins up
// holds back no other; callers bound how many calls they make at once.
#pragma once

#include <functional>
#include <memory>

namespace lull {

class Workers {
 public:
  Workers();
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;
  ~Workers();  // waits for the jobs under way

  void run(std::function<void()> job);

 private:
  struct State;
  void work();

  std::unique_ptr<State> state_;
};

}  // namespace lull
