// One client's socket, in the clear or under TLS, with a deadline for the whole request and another for
// the whole reply. It blocks, so each connection has a thread.
#pragma once

#include <openssl/ssl.h>

#include <array>
#include <chrono>
#include <memory>
#include <string_view>

#include "storage/disk/descriptor.h"

namespace lull {

constexpr std::chrono::seconds kHttpPatience{10};  // to send a request, and again to take the reply

class HttpConnection {
 public:
  // The socket must be non-blocking. Every wait ends once `stop_fd` is readable. `tls` may be null.
  HttpConnection(Descriptor socket, int stop_fd, SSL_CTX* tls);

  // At most `most` bytes, valid until the next call. Empty if the client has gone or the time is up.
  std::string_view receive(size_t most);
  bool timed_out() const { return timed_out_; }
  int socket() const { return socket_.get(); }
  bool stopped() const { return stopped_; }  // a wait was cut short, since the server is stopping

  // Gives up silently if the client has gone or the time is up.
  void send(std::string_view bytes);

  // Sends the reply, with a deadline of its own, and then waits briefly for the client to close. Closing
  // on unread input would reset the reply away.
  void finish(std::string_view reply);

 private:
  using Clock = std::chrono::steady_clock;

  bool wait_for(short events);
  bool may_retry(int result, short events);

  Descriptor socket_;
  int stop_fd_;
  std::unique_ptr<SSL, void (*)(SSL*)> tls_;
  Clock::time_point deadline_;
  bool timed_out_ = false;
  bool stopped_ = false;
  std::array<char, 4096> buffer_{};
};

}  // namespace lull
