#include <cerrno>
#include <map>

#include "storage/disk/io_backend.h"
#include "storage/disk/lane.h"

namespace lull {
namespace {

constexpr size_t kThreadsPerDisk = 8;

class ThreadBackend final : public IoBackend {
 public:
  explicit ThreadBackend(Host& host) : host_(host) {}

  Task<ssize_t> perform(Transfer transfer) override {
    Lane& lane = lanes_.try_emplace(transfer.fd, host_, kThreadsPerDisk).first->second;
    ssize_t result = 0;
    const std::function<void()> call = [&result, &transfer] {
      result = (transfer.is_write ? pwritev : preadv)(transfer.fd, transfer.parts.data(),
                                                      static_cast<int>(transfer.parts.size()),
                                                      static_cast<off_t>(transfer.offset));
      if (result < 0) result = -errno;
    };
    co_await lane.run(call);
    co_return result;
  }

 private:
  Host& host_;
  std::map<int, Lane> lanes_;  // by descriptor
};

}  // namespace

std::shared_ptr<IoBackend> make_thread_backend(Host& host) { return std::make_shared<ThreadBackend>(host); }

}  // namespace lull
