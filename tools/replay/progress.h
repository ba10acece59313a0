// One line of progress on stderr, if that is a terminal. It is erased at the end.
#pragma once

#include <chrono>
#include <string>

namespace lull {

class Progress {
 public:
  explicit Progress(std::string doing, size_t total = 0);  // zero if the total is not known
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  void show(size_t requests);

 private:
  std::string doing_;
  size_t total_;
  bool on_terminal_;
  std::chrono::steady_clock::time_point next_;
};

}  // namespace lull
