// Owns a file descriptor.
#pragma once

#include <fcntl.h>
#include <sys/select.h>
#include <unistd.h>

#include <string>
#include <system_error>
#include <utility>

namespace lull {

class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor() {
    if (fd_ >= 0) ::close(fd_);
  }

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

// Leaves the low numbers to the HTTP library, whose select() can take no others.
inline Descriptor renumber_high(Descriptor low) {
  Descriptor high(::fcntl(low.get(), F_DUPFD_CLOEXEC, FD_SETSIZE));
  return high ? std::move(high) : std::move(low);
}

inline std::string describe_errno(int number) { return std::generic_category().message(number); }

}  // namespace lull
