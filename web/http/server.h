// HTTP and HTTPS. A connection has a thread of its own and carries one request, so a client that stalls
// holds up nobody else.
#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <mutex>
#include <thread>

#include "input/admin_settings.h"
#include "storage/disk/descriptor.h"
#include "web/http/message.h"

struct ssl_ctx_st;

namespace lull {

class HttpServer {
 public:
  // Listens at once. A Refusal says why it cannot. The handler runs on many threads at once.
  HttpServer(const AdminSettings& settings, HttpHandler handler);
  ~HttpServer();  // waits for handlers, but not for clients

  uint16_t port() const { return port_; }

  // Reads the certificate and its key again, for later connections. After a Refusal the old ones stay in
  // use. Any thread may call it.
  void load_certificate(const AdminSettings& settings);

 private:
  struct Client {
    std::atomic<bool> done = false;
    std::thread thread;
  };

  void accept_until_stopped();
  void admit(Descriptor socket);
  void serve(Descriptor socket) const;
  void turn_away(const Descriptor& socket) const;
  std::shared_ptr<ssl_ctx_st> tls() const;

  HttpHandler handler_;
  mutable std::mutex tls_mutex_;
  std::shared_ptr<ssl_ctx_st> tls_;  // null for plain HTTP
  Descriptor listener_;
  uint16_t port_ = 0;
  Descriptor stop_;
  std::list<Client> clients_;  // the acceptor's, until it has ended
  std::thread acceptor_;
};

}  // namespace lull
