#include "server/nbd/socket.h"

#include <poll.h>
#include <sys/socket.h>

#include "server/nbd/protocol.h"

namespace lull::nbd {

// Closing with input unread would reset the connection, and take the last replies with it.
Socket::~Socket() { recv(fd(), nullptr, kMaxPayloadBytes, MSG_TRUNC | MSG_DONTWAIT); }

Moved Socket::receive(std::span<std::byte> into) {
  return outcome(recv(fd(), into.data(), into.size(), 0), Moved::Stop::needs_read);
}

Moved Socket::send(std::span<const iovec> parts) {
  const msghdr message{.msg_iov = const_cast<iovec*>(parts.data()), .msg_iovlen = parts.size()};
  return outcome(sendmsg(fd(), &message, MSG_NOSIGNAL), Moved::Stop::needs_write);
}

bool Socket::hung_up() const {
  pollfd state{.fd = fd(), .events = POLLRDHUP};
  return poll(&state, 1, 0) > 0;
}

Moved Socket::outcome(ssize_t result, Moved::Stop if_blocked) {
  if (result > 0) return {.bytes = static_cast<size_t>(result)};
  if (result == 0) return {.stop = Moved::Stop::ended};
  errno_ = errno;
  return {.stop = errno_ == EAGAIN || errno_ == EINTR ? if_blocked : Moved::Stop::broken};
}

}  // namespace lull::nbd
