#include "web/http/server.h"

#include <fmt/format.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <charconv>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "web/http/connection.h"

namespace lull {
namespace {

using TlsContext = std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)>;

TlsContext load_tls(const AdminSettings& settings) {
  if (settings.certificate_file.empty()) return {nullptr, SSL_CTX_free};
  TlsContext tls(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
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

HttpRequest plain_request(const httplib::Request& from) {
  HttpRequest request{.method = from.method == "HEAD" ? "GET" : from.method,
                      .query = {from.params.begin(), from.params.end()},
                      .body = from.body};
  // Split before it is decoded, since a disk's name may hold a slash.
  std::istringstream path(from.target.substr(0, from.target.find('?')));
  for (std::string segment; std::getline(path, segment, '/');) {
    if (!segment.empty()) request.path.push_back(httplib::detail::decode_url(segment, false));
  }
  for (const auto& [name, value] : from.headers) {
    std::string& joined = request.headers[to_lower(name)];
    joined += joined.empty() ? value : "," + value;
  }
  return request;
}

void set_reply(httplib::Response& to, const HttpReply& reply) {
  to.status = reply.status;
  to.set_content(reply.body, reply.content_type);
  for (const auto& [name, value] : reply.headers) to.set_header(name, value);
  to.set_header("Cache-Control", "no-store");
  to.set_header("X-Content-Type-Options", "nosniff");
  to.set_header("Content-Security-Policy", "default-src 'self'; base-uri 'none'; frame-ancestors 'none'");
}

HttpReply too_large() {
  return error_reply(413, "the body is larger than the limit of " + format_bytes(kMaxHttpBodyBytes));
}

// Has httplib read one request from a connection and write the reply.
class Exchange final : httplib::Server {
 public:
  Exchange(HttpConnection& connection, const HttpServer::Handler& handler) : connection_(connection) {
    const auto handle = [&handler](const httplib::Request& request, httplib::Response& reply) {
      set_reply(reply,
                request.body.size() > kMaxHttpBodyBytes ? too_large() : handler(plain_request(request)));
    };
    set_pre_routing_handler([this, handle](const httplib::Request& request, httplib::Response& reply) {
      if (const std::optional<HttpReply> refusal = refuse_body(request)) {
        set_reply(reply, *refusal);
      } else if (!has_body(request)) {
        handle(request, reply);
      } else {
        connection_.allow_reading(2 * kMaxHttpBodyBytes);  // with room for the framing of chunks
        reading_body_ = true;
        Post(".*", handle).Put(".*", handle).Patch(".*", handle).Delete(".*", handle);
        return HandlerResponse::Unhandled;
      }
      return HandlerResponse::Handled;
    });
    set_error_handler([this](const httplib::Request&, httplib::Response& reply) {
      if (reply.body.empty()) set_reply(reply, explain(reply.status));
    });
  }

  void run() {
    connection_.allow_reading(kMaxHttpHeadBytes);
    bool closed = false;
    process_request(connection_, true, closed, [](httplib::Request& request) {
      // Ranges and compression would let a short request cost much memory and time.
      request.ranges.clear();
      request.headers.erase("Accept-Encoding");
    });
  }

 private:
  static bool has_body(const httplib::Request& request) {
    const std::string length = request.get_header_value("Content-Length");
    return request.has_header("Transfer-Encoding") || (!length.empty() && length != "0");
  }

  static std::optional<HttpReply> refuse_body(const httplib::Request& request) {
    if (request.has_header("Content-Encoding") || request.is_multipart_form_data()) {
      return error_reply(415, "send the body as plain JSON, with Content-Type: application/json");
    }
    if (!request.has_header("Content-Length")) return std::nullopt;
    const std::string text = request.get_header_value("Content-Length");
    size_t length = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), length);
    if (*end != '\0') return error_reply(400, "Content-Length must be a number of bytes");
    return error != std::errc() || length > kMaxHttpBodyBytes ? std::optional(too_large()) : std::nullopt;
  }

  // For a request that httplib turned down by itself.
  HttpReply explain(int status) const {
    if (connection_.timed_out()) {
      return error_reply(
          408, fmt::format("the request took longer than the limit of {} s", kHttpPatience.count()));
    }
    if (connection_.exceeded_allowance() && !reading_body_) {
      return error_reply(431, "the headers are larger than the limit of " + format_bytes(kMaxHttpHeadBytes));
    }
    if (connection_.exceeded_allowance()) return too_large();
    return error_reply(status, "this is not an HTTP request that lull takes; see /api/v1/openapi.json");
  }

  HttpConnection& connection_;
  bool reading_body_ = false;
};

}  // namespace

// Takes only the binding from httplib, whose own loop queues connections for a few threads.
class HttpServer::Listener final : httplib::Server {
 public:
  Listener(const AdminSettings& settings, HttpServer::Handler handler)
      : handler_(std::move(handler)), tls_(load_tls(settings)) {
    set_socket_options([](socket_t fd) {  // not the default SO_REUSEPORT, with which two servers share a port
      const int on = 1;
      setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    });
    set_tcp_nodelay(true);
    const Address& address = settings.listen;
    errno = EADDRNOTAVAIL;  // for a name that is not found
    if (address.port == 0) {
      port_ = bind_to_any_port(address.host);
    } else if (bind_to_port(address.host, address.port)) {
      port_ = address.port;
    }
    if (port_ >= 0) stop_fd_ = eventfd(0, EFD_CLOEXEC);
    if (stop_fd_ < 0) {
      refuse_as(Refusal::Kind::unavailable, "cannot listen on {}: {}; free it, or change admin.listen",
                to_string(address), strerror(errno));
    }
    ::listen(svr_sock_, SOMAXCONN);
    fcntl(svr_sock_, F_SETFL, O_NONBLOCK);
    acceptor_ = std::thread([this] { accept_until_stopped(); });
  }

  ~Listener() override {
    eventfd_write(stop_fd_, 1);
    acceptor_.join();
    ::close(svr_sock_);
    for (Client& client : clients_) client.thread.join();
    ::close(stop_fd_);
  }

  uint16_t port() const { return static_cast<uint16_t>(port_); }

 private:
  struct Client {
    std::atomic<bool> done = false;
    std::thread thread;
  };

  void accept_until_stopped() {
    std::array<pollfd, 2> fds = {pollfd{stop_fd_, POLLIN, 0}, pollfd{svr_sock_, POLLIN, 0}};
    while (::poll(fds.data(), fds.size(), -1) < 0 || fds[0].revents == 0) {
      const int fd = accept4(svr_sock_, nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK);
      if (fd >= 0) {
        admit(fd);
      } else if (errno == EMFILE || errno == ENFILE) {
        ::poll(fds.data(), 1, 100);
      }
    }
  }

  void admit(int fd) {
    clients_.remove_if([](Client& client) {
      const bool done = client.done;
      if (done) client.thread.join();
      return done;
    });
    if (clients_.size() >= kMaxHttpConnections) return turn_away(fd);
    Client& client = clients_.emplace_back();
    try {
      client.thread = std::thread([this, fd, &client] {
        HttpConnection connection(fd, stop_fd_, tls_.get());
        Exchange(connection, handler_).run();
        connection.finish();
        client.done = true;
      });
    } catch (const std::system_error&) {
      clients_.pop_back();
      turn_away(fd);
    }
  }

  void turn_away(int fd) const {
    const std::string body = error_reply(503, fmt::format("the limit of {} connections is reached; try again",
                                                          kMaxHttpConnections))
                                 .body;
    const std::string reply = fmt::format(
        "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n{}",
        body.size(), body);
    if (!tls_) ::send(fd, reply.data(), reply.size(), MSG_NOSIGNAL);
    ::close(fd);
  }

  HttpServer::Handler handler_;
  TlsContext tls_;
  int port_ = -1;
  int stop_fd_ = -1;
  std::list<Client> clients_;  // the acceptor's, until it has ended
  std::thread acceptor_;
};

HttpServer::HttpServer(const AdminSettings& settings, Handler handler)
    : listener_(std::make_unique<Listener>(settings, std::move(handler))) {}

HttpServer::~HttpServer() = default;

uint16_t HttpServer::port() const { return listener_->port(); }

}  // namespace lull
