#include "server/nbd/inbox.h"

#include <cstring>

#include "server/nbd/protocol.h"
#include "storage/base/try_allocate.h"

namespace lull::nbd {
namespace {

constexpr size_t kInboxBytes = 128 * kKiB;
constexpr size_t kLargeBytes = 32 * kKiB;  // from here on, a copy costs more than a system call
static_assert(kMaxOptionBytes <= kInboxBytes);

}  // namespace

Task<bool> Inbox::fill(size_t bytes) {
  while (size() < bytes) {
    if (size() == 0) buffer_ = {};
    const bool open = co_await link_.readable();
    if (!open) co_return false;
    if (size() == 0) buffer_ = try_allocate(kInboxBytes);
    if (buffer_.is_hollow()) {
      link_.stop_receiving("the server is out of memory");
      co_return false;
    }
    std::memmove(buffer_.data(), buffer_.data() + start_, size());
    end_ -= std::exchange(start_, 0);
    const size_t limit = std::exchange(expect_large_, false) ? bytes : kInboxBytes;
    end_ += link_.receive(buffer_.bytes().subspan(end_, limit - end_));
  }
  co_return true;
}

Task<bool> Inbox::read(const Buffer& payload) {
  const bool large = payload.size() >= kLargeBytes;
  if (!large && size() < payload.size()) {
    const bool arrived = co_await fill(payload.size());
    if (!arrived) co_return false;
  }
  const size_t held = std::min(size(), payload.size());
  take(held).copy(reinterpret_cast<char*>(payload.data()), held);
  if (held == payload.size()) co_return true;
  expect_large_ = true;
  co_return co_await link_.receive_all(payload.bytes().subspan(held));
}

Task<bool> Inbox::skip(uint64_t bytes) {
  while (bytes > 0) {
    const bool arrived = co_await fill(1);
    if (!arrived) co_return false;
    bytes -= take(std::min<uint64_t>(bytes, size())).size();
  }
  co_return true;
}

std::string_view Inbox::take(size_t bytes) {
  ensure(bytes <= size(), "only what has arrived is taken");
  if (bytes == 0) return {};
  start_ += bytes;
  return {reinterpret_cast<const char*>(buffer_.data()) + start_ - bytes, bytes};
}

}  // namespace lull::nbd
