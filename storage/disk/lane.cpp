#include "storage/disk/lane.h"

namespace lull {

Task<> Lane::run(std::function<void()> work) {
  struct Turn : std::suspend_always {
    Lane* lane;
    void await_suspend(std::coroutine_handle<> coroutine) const { lane->waiting_.push_back(coroutine); }
  };
  if (running_ < width_) {
    ++running_;
  } else {
    co_await Turn{{}, this};  // a call that ends hands its place on
  }
  std::exception_ptr thrown;
  try {
    co_await host_.run_blocking(work);
  } catch (...) {
    thrown = std::current_exception();
  }
  if (waiting_.empty()) {
    --running_;
  } else {
    host_.loop().post(waiting_.front());
    waiting_.pop_front();
  }
  if (thrown) std::rethrow_exception(thrown);
}

}  // namespace lull
