#include "server/nbd/tls.h"

#include <fmt/format.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <cstring>

#include "input/text.h"
#include "storage/base/error.h"
#include "storage/base/refuse.h"
#include "storage/disk/descriptor.h"

namespace lull::nbd {
namespace {

constexpr size_t kRecordBytes = 16 * kKiB;
constexpr size_t kReadAheadBytes = 64 * kKiB;

// Empties OpenSSL's queue, whose first entry is the cause.
std::string take_error() {
  const auto code = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(code)) return describe_errno(ERR_GET_REASON(code));
  const char* reason = ERR_reason_error_string(code);
  return reason != nullptr ? reason : "the connection broke";
}

class TlsTransport final : public Transport {
 public:
  TlsTransport(SSL_CTX* context, std::unique_ptr<Transport> socket)
      : socket_(std::move(socket)), session_(SSL_new(context), SSL_free) {
    if (!session_ || SSL_set_fd(session_.get(), socket_->fd()) != 1) throw std::bad_alloc();
    SSL_set_accept_state(session_.get());
  }

  ~TlsTransport() override {
    if (problem_.empty()) SSL_shutdown(session_.get());
    ERR_clear_error();
  }

  int fd() const override { return socket_->fd(); }
  bool has_buffered() const override {
    const bool ended = (SSL_get_shutdown(session_.get()) & SSL_RECEIVED_SHUTDOWN) != 0;
    return SSL_has_pending(session_.get()) == 1 || ended || !problem_.empty();
  }
  bool hung_up() const override { return socket_->hung_up(); }
  std::string problem() const override { return "TLS: " + problem_; }

  Moved receive(std::span<std::byte> into) override {
    size_t done = 0;
    for (size_t got = 0; done < into.size(); done += got) {
      if (!problem_.empty() || SSL_read_ex(session_.get(), &into[done], into.size() - done, &got) != 1) {
        return stopped(done);
      }
    }
    return {.bytes = done};
  }

  // Each record is a system call, and without the cork a segment that wakes the client too.
  Moved send(std::span<const iovec> parts) override {
    size_t bytes = 0;
    for (const iovec& part : parts) bytes += part.iov_len;
    if (bytes <= kRecordBytes) return send_records(parts);
    set_cork(1);
    const Moved moved = send_records(parts);
    set_cork(0);
    return moved;
  }

 private:
  void set_cork(int on) const { setsockopt(fd(), IPPROTO_TCP, TCP_CORK, &on, sizeof on); }

  // Fills whole records, where OpenSSL would make one of each part.
  Moved send_records(std::span<const iovec> parts) {
    std::array<char, kRecordBytes> record;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    size_t done = 0;
    for (size_t used = 0; !parts.empty();) {  // of the first part
      size_t size = 0;
      while (!parts.empty() && size < record.size()) {
        const size_t count = std::min(parts[0].iov_len - used, record.size() - size);
        std::memcpy(&record[size], static_cast<const char*>(parts[0].iov_base) + used, count);
        size += count;
        used += count;
        if (used == parts[0].iov_len) {
          parts = parts.subspan(1);
          used = 0;
        }
      }
      size_t sent = 0;
      if (!problem_.empty() || SSL_write_ex(session_.get(), record.data(), size, &sent) != 1)
        return stopped(done);
      done += sent;
    }
    return {.bytes = done};
  }

  Moved stopped(size_t bytes) {
    const Moved::Stop stop = why_stopped();
    return bytes > 0 ? Moved{.bytes = bytes} : Moved{.stop = stop};
  }

  Moved::Stop why_stopped() {
    if (!problem_.empty()) return Moved::Stop::broken;
    switch (SSL_get_error(session_.get(), 0)) {
      case SSL_ERROR_WANT_READ: return Moved::Stop::needs_read;
      case SSL_ERROR_WANT_WRITE: return Moved::Stop::needs_write;
      case SSL_ERROR_ZERO_RETURN: return Moved::Stop::ended;
      default: break;
    }
    problem_ = take_error();
    if (const long verdict = SSL_get_verify_result(session_.get()); verdict != X509_V_OK) {
      problem_ += fmt::format(" ({})", X509_verify_cert_error_string(verdict));
    }
    return Moved::Stop::broken;
  }

  std::unique_ptr<Transport> socket_;
  std::unique_ptr<SSL, decltype(&SSL_free)> session_;
  std::string problem_;
};

void require(bool loaded, const char* what, const std::string& file) {
  if (loaded) return;
  refuse_input("nbd.tls: cannot use {} as {}: {}", file, what, take_error());
}

}  // namespace

TlsContext::TlsContext(const NbdTls& settings) : context_(SSL_CTX_new(TLS_server_method()), SSL_CTX_free) {
  require_regular_file("nbd.tls.certificate_file", settings.certificate_file);
  require_regular_file("nbd.tls.key_file", settings.key_file);
  require_regular_file("nbd.tls.client_ca_file", settings.client_ca_file);
  SSL_CTX* context = context_.get();
  if (context == nullptr) throw std::bad_alloc();
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  // NBD frames its own messages, so a stream that is cut short deceives nobody.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context, SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_read_ahead(context, 1);
  SSL_CTX_set_default_read_buffer_len(context, kReadAheadBytes);
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });  // never prompt

  require(SSL_CTX_use_certificate_chain_file(context, settings.certificate_file.c_str()) == 1,
          "a PEM certificate", settings.certificate_file);
  require(SSL_CTX_use_PrivateKey_file(context, settings.key_file.c_str(), SSL_FILETYPE_PEM) == 1 &&
              SSL_CTX_check_private_key(context) == 1,
          "the certificate's unencrypted PEM key", settings.key_file);
  if (!settings.client_ca_file.empty()) {
    require(SSL_CTX_load_verify_file(context, settings.client_ca_file.c_str()) == 1,
            "the clients' PEM certificate authority", settings.client_ca_file);
    SSL_CTX_set_client_CA_list(context, SSL_load_client_CA_file(settings.client_ca_file.c_str()));
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  }
  ERR_clear_error();
}

std::unique_ptr<Transport> TlsContext::wrap(std::unique_ptr<Transport> socket) const {
  return std::make_unique<TlsTransport>(context_.get(), std::move(socket));
}

}  // namespace lull::nbd
