#include "web/http/connection.h"

#include <poll.h>

#include <utility>

#include "web/http/server.h"

namespace lull {

HttpConnection::HttpConnection(int fd, int stop_fd, SSL_CTX* tls)
    : fd_(fd),
      stop_fd_(stop_fd),
      tls_(tls != nullptr ? SSL_new(tls) : nullptr, SSL_free),
      deadline_(Clock::now() + kHttpPatience) {
  if (tls_) {
    SSL_set_fd(tls_.get(), fd);
    SSL_set_accept_state(tls_.get());  // the first read shakes hands
  } else if (tls != nullptr) {
    ::shutdown(fd, SHUT_RDWR);  // out of memory: never fall back to the clear
  }
}

HttpConnection::~HttpConnection() { ::close(fd_); }

bool HttpConnection::wait_for(short events) {
  std::array<pollfd, 2> fds = {pollfd{fd_, events, 0}, pollfd{stop_fd_, POLLIN, 0}};
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline_ - Clock::now()).count();
  const int ready = left > 0 ? ::poll(fds.data(), fds.size(), static_cast<int>(left)) : 0;
  timed_out_ = timed_out_ || ready == 0;
  return ready != 0 && fds[1].revents == 0;
}

bool HttpConnection::may_retry(int result, short events) {
  if (!tls_) return result < 0 && (errno == EAGAIN || errno == EINTR) && wait_for(events);
  const int error = SSL_get_error(tls_.get(), result);
  return (error == SSL_ERROR_WANT_READ && wait_for(POLLIN)) ||
         (error == SSL_ERROR_WANT_WRITE && wait_for(POLLOUT));
}

ssize_t HttpConnection::read(char* to, size_t size) {
  replying_ = false;
  if (allowance_ == 0) {
    exceeded_ = true;
    return -1;
  }
  while (unread_.empty()) {
    const int room = static_cast<int>(buffer_.size());
    const int got = tls_ ? SSL_read(tls_.get(), buffer_.data(), room)
                         : static_cast<int>(::recv(fd_, buffer_.data(), room, 0));
    if (got > 0) {
      unread_ = {buffer_.data(), static_cast<size_t>(got)};
    } else if (!may_retry(got, POLLIN)) {
      return -1;
    }
  }
  size = unread_.copy(to, std::min(size, allowance_));
  unread_.remove_prefix(size);
  allowance_ -= size;
  return static_cast<ssize_t>(size);
}

ssize_t HttpConnection::write(const char* from, size_t size) {
  if (!std::exchange(replying_, true)) deadline_ = Clock::now() + kHttpPatience;
  for (std::string_view rest(from, size); !rest.empty();) {
    const int length = static_cast<int>(rest.size());
    const int sent = tls_ ? SSL_write(tls_.get(), rest.data(), length)
                          : static_cast<int>(::send(fd_, rest.data(), length, MSG_NOSIGNAL));
    if (sent > 0) {
      rest.remove_prefix(sent);
    } else if (!may_retry(sent, POLLOUT)) {
      return -1;
    }
  }
  return static_cast<ssize_t>(size);
}

void HttpConnection::finish() {
  if (tls_ && SSL_is_init_finished(tls_.get()) != 0) SSL_shutdown(tls_.get());
  ::shutdown(fd_, SHUT_WR);
  deadline_ = Clock::now() + std::chrono::seconds(2);
  while (wait_for(POLLIN) && ::recv(fd_, buffer_.data(), buffer_.size(), 0) > 0) {
  }
}

}  // namespace lull
