#include "web/http/server.h"

#include <fmt/format.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <cstring>

#include "input/text.h"
#include "storage/base/refuse.h"
#include "web/http/exchange.h"

namespace lull {
namespace {

constexpr size_t kMaxConnections = 256;

std::shared_ptr<SSL_CTX> load_tls(const AdminSettings& settings) {
  require_regular_file("admin.tls.certificate_file", settings.certificate_file);
  require_regular_file("admin.tls.key_file", settings.key_file);
  std::shared_ptr<SSL_CTX> tls(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  if (!tls) throw std::bad_alloc();
  const auto check = [](int result, const char* key, const std::string& file) {
    if (result == 1) return;
    const unsigned long error = ERR_get_error();
    const char* reason =
        ERR_SYSTEM_ERROR(error) ? strerror(ERR_GET_REASON(error)) : ERR_reason_error_string(error);
    ERR_clear_error();
    refuse_input("admin.tls.{}: cannot use {} ({}); give a PEM certificate and its unencrypted key", key,
                 file, reason != nullptr ? reason : "no reason given");
  };
  SSL_CTX_set_min_proto_version(tls.get(), TLS1_2_VERSION);
  SSL_CTX_set_default_passwd_cb(tls.get(), [](char*, int, int, void*) { return 0; });  // never prompts
  const std::string& certificate = settings.certificate_file;
  const std::string& key = settings.key_file;
  check(SSL_CTX_use_certificate_chain_file(tls.get(), certificate.c_str()), "certificate_file", certificate);
  check(SSL_CTX_use_PrivateKey_file(tls.get(), key.c_str(), SSL_FILETYPE_PEM), "key_file", key);
  check(SSL_CTX_check_private_key(tls.get()), "key_file", key);
  return tls;
}

[[noreturn]] void refuse_to_listen(const Address& address, const std::string& why) {
  refuse_as(Refusal::Kind::unavailable, "cannot listen on {}: {}; free it, or change admin.listen",
            to_string(address), why);
}

void set_option(const Descriptor& socket, int level, int name, int value) {
  setsockopt(socket.get(), level, name, &value, sizeof value);
}

// On the first address that the host's name stands for and this machine has.
Descriptor listen_on(const Address& address) {
  const addrinfo hints{.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  const int code = getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &first);
  if (code != 0) refuse_to_listen(address, gai_strerror(code));
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
  int problem = 0;
  for (const addrinfo* entry = first; entry != nullptr && problem != EADDRINUSE; entry = entry->ai_next) {
    Descriptor listener(socket(entry->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (listener) {
      set_option(listener, SOL_SOCKET, SO_REUSEADDR, 1);
      set_option(listener, IPPROTO_TCP, TCP_NODELAY, 1);
      if (entry->ai_family == AF_INET6) set_option(listener, IPPROTO_IPV6, IPV6_V6ONLY, 0);
      if (bind(listener.get(), entry->ai_addr, entry->ai_addrlen) == 0 &&
          listen(listener.get(), SOMAXCONN) == 0)
        return listener;
    }
    problem = errno;
  }
  refuse_to_listen(address, describe_errno(problem));
}

uint16_t port_of(const Descriptor& listener) {
  sockaddr_in6 name{};  // IPv4 has its port at the same place
  socklen_t size = sizeof name;
  getsockname(listener.get(), reinterpret_cast<sockaddr*>(&name), &size);
  return ntohs(name.sin6_port);
}

}  // namespace

HttpServer::HttpServer(const AdminSettings& settings, HttpHandler handler)
    : handler_(std::move(handler)),
      tls_(settings.certificate_file.empty() ? nullptr : load_tls(settings)),
      listener_(listen_on(settings.listen)),
      port_(port_of(listener_)),
      stop_(eventfd(0, EFD_CLOEXEC)) {
  if (!stop_) refuse_to_listen(settings.listen, describe_errno(errno));
  try {
    acceptor_ = std::thread([this] { accept_until_stopped(); });
  } catch (const std::system_error& error) {
    refuse_as(Refusal::Kind::unavailable,
              "cannot start a thread for the admin API ({}); raise the limit on tasks", error.what());
  }
}

HttpServer::~HttpServer() {
  eventfd_write(stop_.get(), 1);
  acceptor_.join();
  listener_ = {};
  for (Client& client : clients_) client.thread.join();
}

void HttpServer::load_certificate(const AdminSettings& settings) {
  std::shared_ptr<SSL_CTX> loaded = load_tls(settings);
  const std::scoped_lock lock(tls_mutex_);
  tls_.swap(loaded);
}

std::shared_ptr<SSL_CTX> HttpServer::tls() const {
  const std::scoped_lock lock(tls_mutex_);
  return tls_;
}

void HttpServer::accept_until_stopped() {
  std::array<pollfd, 2> fds = {pollfd{stop_.get(), POLLIN, 0}, pollfd{listener_.get(), POLLIN, 0}};
  while (::poll(fds.data(), fds.size(), -1) < 0 || fds[0].revents == 0) {
    if (Descriptor socket(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK)); socket) {
      try {
        admit(std::move(socket));
      } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the client is hung up on
      }
    } else if (errno != EAGAIN) {
      ::poll(fds.data(), 1, 100);  // for descriptors or memory to come free
    }
  }
}

void HttpServer::admit(Descriptor socket) {
  clients_.remove_if([](Client& client) {
    const bool done = client.done;
    if (done) client.thread.join();
    return done;
  });
  if (clients_.size() >= kMaxConnections) return turn_away(socket);
  // Shared, so that the socket is still here to answer on if the thread cannot start.
  const auto shared = std::make_shared<Descriptor>(std::move(socket));
  Client& client = clients_.emplace_back();
  try {
    client.thread = std::thread([this, shared, &client] {
      serve(std::move(*shared));
      client.done = true;
    });
  } catch (const std::exception&) {
    clients_.pop_back();
    turn_away(*shared);
  }
}

void HttpServer::serve(Descriptor socket) const {
  try {
    HttpConnection connection(std::move(socket), stop_.get(), tls().get());
    serve_request(connection, handler_);
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): it costs this client its reply, no more
  }
}

void HttpServer::turn_away(const Descriptor& socket) const {
  if (tls()) return;
  const HttpReply reply =
      error_reply(503, fmt::format("the limit of {} connections is reached; try again", kMaxConnections));
  const std::string bytes = head_of(reply) + reply.body;
  ::send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
}

}  // namespace lull
