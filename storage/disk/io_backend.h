// How reads and writes reach the kernel without blocking the engine thread.
#pragma once

#include <sys/uio.h>

#include <memory>
#include <span>

#include "storage/disk/host.h"

namespace lull {

struct Transfer {
  bool is_write = false;
  int fd = -1;
  uint64_t offset = 0;
  std::span<const iovec> parts;  // at most IOV_MAX; they outlive the transfer
  bool stacked = false;          // the device may hand pieces of it to others, as device-mapper and md do
};

class IoBackend {
 public:
  virtual ~IoBackend() = default;

  // Gives the bytes moved, which may be fewer than asked, or a negated errno.
  virtual Task<ssize_t> perform(Transfer transfer) = 0;
};

// Throws a std::system_error where io_uring is missing or forbidden.
std::shared_ptr<IoBackend> make_uring_backend(Host& host);
std::shared_ptr<IoBackend> make_thread_backend(Host& host);

}  // namespace lull
