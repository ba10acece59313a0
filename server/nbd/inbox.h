// What a client has sent and the server has not yet used. Small messages come many to a system call;
// large payloads go straight to their own buffers.
#pragma once

#include <string_view>

#include "server/nbd/link.h"
#include "storage/base/buffer.h"

namespace lull::nbd {

class Inbox {
 public:
  explicit Inbox(Link& link) : link_(link) {}

  size_t size() const { return end_ - start_; }

  // Each of the tasks gives false if the input ends first.
  Task<bool> fill(size_t bytes);  // until it holds that many; kMaxOptionBytes at most
  Task<bool> read(const Buffer& payload);
  Task<bool> skip(uint64_t bytes);

  std::string_view take(size_t bytes);  // of those it holds; valid until the next task

 private:
  Link& link_;
  Buffer buffer_;  // given up while there is nothing in it, so idle clients cost no memory
  size_t start_ = 0;
  size_t end_ = 0;
  bool expect_large_ = false;
};

}  // namespace lull::nbd
