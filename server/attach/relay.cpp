#include "server/attach/relay.h"

#include <libnbd.h>
#include <poll.h>
#include <sys/socket.h>

#include "server/log.h"

namespace lull {
namespace {

using Type = nbd::Command::Type;

constexpr size_t kReplyHeaderBytes = 16;

}  // namespace

Relay::Relay(NbdHandle server, Descriptor kernel)
    : server_(std::move(server)), kernel_(std::move(kernel)), thread_([this] { run(); }) {}

Relay::~Relay() { shutdown(kernel_.get(), SHUT_RDWR); }

void Relay::run() {
  try {
    while (turn()) {
    }
  } catch (const std::bad_alloc&) {
    log_warning("there is no memory for a request; the kernel will send it again");
  }
  shutdown(kernel_.get(), SHUT_RDWR);
}

// It never waits for the kernel to take a reply: the kernel may first want to finish sending a request.
bool Relay::turn() {
  nbd_handle* server = server_.get();
  const unsigned direction = nbd_aio_get_direction(server);
  const auto events = [](bool in, bool out) {
    return static_cast<short>((in ? POLLIN : 0) | (out ? POLLOUT : 0));
  };
  std::array<pollfd, 2> ends{{
      {.fd = nbd_aio_get_fd(server),
       .events = events((direction & LIBNBD_AIO_DIRECTION_READ) != 0,
                        (direction & LIBNBD_AIO_DIRECTION_WRITE) != 0)},
      {.fd = kernel_.get(), .events = events(true, !answered_.empty())},
  }};
  if (poll(ends.data(), ends.size(), -1) < 0) return errno == EINTR;

  if ((ends[0].revents & POLLIN) != 0) {
    nbd_aio_notify_read(server);
  } else if ((ends[0].revents & POLLOUT) != 0) {
    nbd_aio_notify_write(server);
  } else if (ends[0].revents != 0) {
    return false;
  }
  if (ends[1].revents != 0 && !receive()) return false;
  if (server_left_ || nbd_aio_is_dead(server) == 1 || nbd_aio_is_closed(server) == 1) return false;
  return send_replies();
}

bool Relay::receive() {
  for (;;) {
    const ssize_t bytes = recv(kernel_.get(), unreceived_.data(), unreceived_.size(), MSG_DONTWAIT);
    if (bytes <= 0) return bytes < 0 && errno == EAGAIN;
    unreceived_ = unreceived_.subspan(bytes);
    if (unreceived_.empty() && arriving_ == nullptr && !begin_exchange()) return false;
    if (!unreceived_.empty()) continue;
    Exchange& exchange = *std::exchange(arriving_, nullptr);
    unreceived_ = header_;
    if (forward(exchange) < 0) finish(exchange, EINVAL);
  }
}

bool Relay::begin_exchange() {
  const std::optional<nbd::Command> command = nbd::parse_command({header_.data(), header_.size()});
  if (!command) return false;
  if (command->type == Type::disconnect) {
    drop_unsent_on_close(nbd_aio_get_fd(server_.get()), false);
    nbd_aio_disconnect(server_.get(), 0);
    return false;
  }
  const size_t data_bytes = command->moves_data() ? command->length : 0;
  unanswered_.push_front(
      {.relay = this, .command = *command, .bytes = std::vector<char>(kReplyHeaderBytes + data_bytes)});
  arriving_ = &unanswered_.front();
  arriving_->place = unanswered_.begin();
  if (command->type == Type::write) unreceived_ = std::span(arriving_->bytes).subspan(kReplyHeaderBytes);
  return true;
}

int64_t Relay::forward(Exchange& exchange) {
  // NOLINTNEXTLINE(readability-non-const-parameter): libnbd's signature
  const auto on_answer = [](void* context, int* error_number) {
    auto& answered = *static_cast<Exchange*>(context);
    answered.relay->finish(answered, *error_number);
    return 1;  // libnbd may forget it
  };
  const nbd_completion_callback done{.callback = on_answer, .user_data = &exchange};
  nbd_handle* server = server_.get();
  const auto [flags, type, cookie, offset, length] = exchange.command;  // libnbd's flags are the protocol's
  char* data = exchange.bytes.data() + kReplyHeaderBytes;
  switch (type) {
    case Type::read: return nbd_aio_pread(server, data, length, offset, done, 0);
    case Type::write: return nbd_aio_pwrite(server, data, length, offset, done, flags);
    case Type::flush: return nbd_aio_flush(server, done, 0);
    case Type::trim: return nbd_aio_trim(server, length, offset, done, flags);
    case Type::write_zeroes: return nbd_aio_zero(server, length, offset, done, flags);
    default: return -1;
  }
}

void Relay::finish(Exchange& exchange, int error_number) {
  server_left_ |= error_number == ESHUTDOWN;
  const auto error = static_cast<uint32_t>(error_number == 0 ? nbd::Errno{} : nbd::Errno::io);
  nbd::put(nbd::put(nbd::put(exchange.bytes.data(), nbd::kSimpleReplyMagic), error), exchange.command.cookie);
  if (error != 0 || exchange.command.type != Type::read) exchange.bytes.resize(kReplyHeaderBytes);
  answered_.splice(answered_.end(), unanswered_, exchange.place);
}

bool Relay::send_replies() {
  while (!answered_.empty()) {
    Exchange& exchange = answered_.front();
    const std::span<const char> rest = std::span(exchange.bytes).subspan(exchange.sent_bytes);
    const ssize_t bytes = send(kernel_.get(), rest.data(), rest.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (bytes < 0) return errno == EAGAIN;
    exchange.sent_bytes += bytes;
    if (exchange.sent_bytes == exchange.bytes.size()) answered_.pop_front();
  }
  return true;
}

}  // namespace lull
