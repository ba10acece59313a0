#include <cerrno>
#include <deque>
#include <map>

#include "storage/disk/io_backend.h"

namespace lull {
namespace {

constexpr size_t kThreadsPerDisk = 8;

class ThreadBackend final : public IoBackend {
 public:
  explicit ThreadBackend(Host& host) : host_(host) {}

  Task<ssize_t> perform(Transfer transfer) override {
    Line& line = lines_[transfer.fd];
    if (++line.transfers > kThreadsPerDisk) co_await Turn{{}, &line};
    ssize_t result = 0;
    const std::function<void()> call = [&result, &transfer] {
      result = (transfer.is_write ? pwritev : preadv)(transfer.fd, transfer.parts.data(),
                                                      static_cast<int>(transfer.parts.size()),
                                                      static_cast<off_t>(transfer.offset));
      if (result < 0) result = -errno;
    };
    co_await host_.run_blocking(call);
    --line.transfers;
    if (!line.waiting.empty()) {
      host_.loop().post(line.waiting.front());
      line.waiting.pop_front();
    }
    co_return result;
  }

 private:
  struct Line {
    size_t transfers = 0;  // running or waiting
    std::deque<std::coroutine_handle<>> waiting;
  };
  struct Turn : std::suspend_always {
    Line* line;
    void await_suspend(std::coroutine_handle<> coroutine) const { line->waiting.push_back(coroutine); }
  };

  Host& host_;
  std::map<int, Line> lines_;  // by descriptor
};

}  // namespace

std::shared_ptr<IoBackend> make_thread_backend(Host& host) { return std::make_shared<ThreadBackend>(host); }

}  // namespace lull
