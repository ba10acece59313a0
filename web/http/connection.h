// One client's socket as httplib reads and writes it, with the bounds that httplib lacks: a deadline for
// the whole request and the whole reply, and a limit on the bytes read. Only for the HTTP server.
#pragma once

#include <httplib.h>

#include <array>
#include <chrono>
#include <memory>

namespace lull {

class HttpConnection final : public httplib::Stream {
 public:
  // Owns `fd`. Every wait ends once `stop_fd` is readable. `tls` may be null.
  HttpConnection(int fd, int stop_fd, SSL_CTX* tls);
  HttpConnection(const HttpConnection&) = delete;
  HttpConnection& operator=(const HttpConnection&) = delete;
  ~HttpConnection() override;

  void allow_reading(size_t bytes) { allowance_ = bytes; }
  bool exceeded_allowance() const { return exceeded_; }
  bool timed_out() const { return timed_out_; }

  // Waits briefly for the client to close. Closing on unread input would reset the reply away.
  void finish();

  bool is_readable() const override { return true; }
  bool is_writable() const override { return true; }
  ssize_t read(char* to, size_t size) override;
  ssize_t write(const char* from, size_t size) override;
  void get_remote_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  void get_local_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  // Hidden, since httplib turns away descriptors that select() cannot take.
  socket_t socket() const override { return INVALID_SOCKET; }

 private:
  using Clock = std::chrono::steady_clock;

  bool wait_for(short events);
  bool may_retry(int result, short events);

  int fd_;
  int stop_fd_;
  std::unique_ptr<SSL, void (*)(SSL*)> tls_;
  Clock::time_point deadline_;
  bool replying_ = false;
  size_t allowance_ = 0;
  bool exceeded_ = false;
  bool timed_out_ = false;
  std::array<char, 4096> buffer_{};
  std::string_view unread_;
};

}  // namespace lull
