// Bounds the threads that one kind of blocking call takes for one disk. Since every disk has lanes of its
// own, a disk that hangs ties up a few threads and holds back no other disk. Engine thread only.
#pragma once

#include <deque>

#include "storage/disk/host.h"

namespace lull {

class Lane {
 public:
  Lane(Host& host, size_t width) : host_(host), width_(width) {}

  // Like Host::run_blocking, but `width` calls at a time, in the order given. The lane outlives its calls.
  Task<> run(std::function<void()> work);

 private:
  Host& host_;
  size_t width_;
  size_t running_ = 0;
  std::deque<std::coroutine_handle<>> waiting_;
};

}  // namespace lull
