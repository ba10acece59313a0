#include <liburing.h>

#include <array>
#include <system_error>

#include "storage/base/sync.h"
#include "storage/disk/io_backend.h"

namespace lull {
namespace {

constexpr unsigned kSubmissions = 256;
constexpr unsigned kCompletions = 4096;  // the kernel keeps any more in a list of its own
constexpr Duration kRetryAfter = std::chrono::milliseconds(1);

// The kernel could not start the transfer without waiting, as when a device's queue is full, or it got no
// thread or no memory for it. None of that is the disk's fault.
bool was_turned_down(int result) { return result == -EAGAIN || result == -ECANCELED || result == -ENOMEM; }

// One ring for all disks. A turn's transfers go to the kernel in one system call.
class UringBackend final : public IoBackend, private Batch {
 public:
  explicit UringBackend(Host& host)
      : host_(host),
        threads_(make_thread_backend(host)),
        room_(host.loop()),
        retry_(host.loop(), [this] { submit(); }) {
    int result = set_up(IORING_SETUP_COOP_TASKRUN);  // spares an interrupt for each completion
    if (result == -EINVAL) result = set_up(0);       // before Linux 5.19
    if (result < 0) throw std::system_error(-result, std::generic_category());
    // The default is four threads a core, which a few disks that are spinning up would take from the rest.
    std::array<unsigned, 2> max_workers = {kMaxDisks, 0};
    io_uring_register_iowq_max_workers(&ring_, max_workers.data());
    watch_ = host.watch(ring_.ring_fd, [this](Readiness) { reap(); });
    watch_->want({.read = true});
  }

  ~UringBackend() override {
    host_.forget(*this);
    watch_.reset();
    io_uring_queue_exit(&ring_);
  }

  Task<ssize_t> perform(Transfer transfer) override {
    io_uring_sqe* entry = nullptr;
    while ((entry = io_uring_get_sqe(&ring_)) == nullptr) co_await room_.wait();
    const std::span<const iovec> parts = transfer.parts;
    if (parts.size() == 1) {
      io_uring_prep_rw(transfer.is_write ? IORING_OP_WRITE : IORING_OP_READ, entry, transfer.fd,
                       parts[0].iov_base, parts[0].iov_len, transfer.offset);
    } else {
      io_uring_prep_rw(transfer.is_write ? IORING_OP_WRITEV : IORING_OP_READV, entry, transfer.fd,
                       parts.data(), parts.size(), transfer.offset);
    }
    // The ring first tries a transfer without waiting. If a full queue turns down one piece, and another ends
    // later in a thread of this process, Linux 6.1 marks the transfer for a retry that never comes. Its
    // workers wait for room instead.
    if (transfer.stacked) io_uring_sqe_set_flags(entry, IOSQE_ASYNC);
    Completion completion;
    io_uring_sqe_set_data(entry, &completion);
    if (!std::exchange(scheduled_, true)) host_.before_sleep(*this);
    co_await completion;
    if (!was_turned_down(completion.result)) co_return completion.result;
    // A plain system call waits for room, where the ring might turn it down again and again.
    co_return co_await threads_->perform(transfer);
  }

 private:
  struct Completion : std::suspend_always {
    std::coroutine_handle<> waiter;
    int result = 0;
    void await_suspend(std::coroutine_handle<> coroutine) { waiter = coroutine; }
  };

  int set_up(unsigned flags) {
    io_uring_params params{.cq_entries = kCompletions, .flags = flags | IORING_SETUP_CQSIZE};
    return io_uring_queue_init_params(kSubmissions, &ring_, &params);
  }

  void submit() override {
    scheduled_ = false;
    io_uring_submit(&ring_);
    if (io_uring_sq_ready(&ring_) > 0)
      retry_.set(host_.loop().now() + kRetryAfter);  // EAGAIN, EBUSY or EINTR
    room_.notify();
    reap();  // cached reads are done already
  }

  void reap() {
    io_uring_cqe* entry = nullptr;
    while (io_uring_peek_cqe(&ring_, &entry) == 0) {
      auto* completion = static_cast<Completion*>(io_uring_cqe_get_data(entry));
      completion->result = entry->res;
      host_.loop().post(completion->waiter);
      io_uring_cqe_seen(&ring_, entry);
    }
  }

  Host& host_;
  std::shared_ptr<IoBackend> threads_;
  io_uring ring_{};
  std::unique_ptr<Watch> watch_;
  Signal room_;
  Timer retry_;
  bool scheduled_ = false;
};

}  // namespace

std::shared_ptr<IoBackend> make_uring_backend(Host& host) { return std::make_shared<UringBackend>(host); }

}  // namespace lull
