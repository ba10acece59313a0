#include "web/http/connection.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <utility>

namespace lull {

HttpConnection::HttpConnection(Descriptor socket, int stop_fd, SSL_CTX* tls)
    : socket_(std::move(socket)),
      stop_fd_(stop_fd),
      tls_(tls != nullptr ? SSL_new(tls) : nullptr, SSL_free),
      deadline_(Clock::now() + kHttpPatience) {
  if (tls == nullptr) return;
  if (!tls_ || SSL_set_fd(tls_.get(), socket_.get()) != 1) throw std::bad_alloc();
  SSL_set_accept_state(tls_.get());  // the first read shakes hands
}

bool HttpConnection::wait_for(short events) {
  std::array<pollfd, 2> fds = {pollfd{socket_.get(), events, 0}, pollfd{stop_fd_, POLLIN, 0}};
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline_ - Clock::now()).count();
  const int ready = left > 0 ? ::poll(fds.data(), fds.size(), static_cast<int>(left)) : 0;
  timed_out_ = timed_out_ || ready == 0;
  stopped_ = stopped_ || fds[1].revents != 0;
  return ready != 0 && fds[1].revents == 0;
}

bool HttpConnection::may_retry(int result, short events) {
  if (!tls_) return result < 0 && (errno == EAGAIN || errno == EINTR) && wait_for(events);
  const int error = SSL_get_error(tls_.get(), result);
  return (error == SSL_ERROR_WANT_READ && wait_for(POLLIN)) ||
         (error == SSL_ERROR_WANT_WRITE && wait_for(POLLOUT));
}

std::string_view HttpConnection::receive(size_t most) {
  const int room = static_cast<int>(std::min(most, buffer_.size()));
  for (;;) {
    const int got = tls_ ? SSL_read(tls_.get(), buffer_.data(), room)
                         : static_cast<int>(::recv(socket_.get(), buffer_.data(), room, 0));
    if (got > 0) return {buffer_.data(), static_cast<size_t>(got)};
    if (!may_retry(got, POLLIN)) return {};
  }
}

void HttpConnection::send(std::string_view bytes) {
  while (!bytes.empty()) {
    const int length = static_cast<int>(bytes.size());
    const int sent = tls_ ? SSL_write(tls_.get(), bytes.data(), length)
                          : static_cast<int>(::send(socket_.get(), bytes.data(), length, MSG_NOSIGNAL));
    if (sent > 0) {
      bytes.remove_prefix(sent);
    } else if (!may_retry(sent, POLLOUT)) {
      return;
    }
  }
}

void HttpConnection::finish(std::string_view reply) {
  if (!tls_ || SSL_is_init_finished(tls_.get()) != 0) {
    deadline_ = Clock::now() + kHttpPatience;
    send(reply);
    if (tls_) SSL_shutdown(tls_.get());
  }
  ::shutdown(socket_.get(), SHUT_WR);
  deadline_ = Clock::now() + std::chrono::seconds(2);
  while (wait_for(POLLIN) && ::recv(socket_.get(), buffer_.data(), buffer_.size(), 0) > 0) {
  }
}

}  // namespace lull
