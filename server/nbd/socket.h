// A connected, non-blocking socket.
#pragma once

#include "server/nbd/transport.h"
#include "storage/disk/descriptor.h"

namespace lull::nbd {

class Socket final : public Transport {
 public:
  explicit Socket(Descriptor descriptor) : descriptor_(std::move(descriptor)) {}
  ~Socket() override;

  int fd() const override { return descriptor_.get(); }
  Moved receive(std::span<std::byte> into) override;
  Moved send(std::span<const iovec> parts) override;
  bool hung_up() const override;
  std::string problem() const override { return describe_errno(errno_); }

 private:
  Moved outcome(ssize_t result, Moved::Stop if_blocked);

  Descriptor descriptor_;
  int errno_ = 0;
};

}  // namespace lull::nbd
