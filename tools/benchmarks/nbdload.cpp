// A lean NBD load generator for loopback. fio's nbd engine saturates a core before a fast server does;
// this one batches its system calls, so the server is what is measured. Write modes destroy data.
// Prints the requests answered and the seconds taken. Exits 1 on any error reply.
#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <poll.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstdio>
#include <cstring>
#include <deque>
#include <vector>

#include "server/nbd/protocol.h"
#include "storage/base/random.h"

namespace lull::nbd {
namespace {

constexpr const char* kUsage =
    "usage: nbdload PORT {read|write|randread|randwrite} BYTES DEPTH SECONDS CONNECTIONS [tls]";
constexpr size_t kReplyBytes = 16;

[[noreturn]] void fail(const char* why) {
  std::fprintf(stderr, "nbdload: %s\n", why);
  std::exit(1);
}

struct Load {
  uint16_t port;
  bool writing;
  bool scattered;
  uint32_t bytes;
  uint64_t depth;  // of each connection
  bool tls;
  std::string payload;
};

class Client {
 public:
  // Its sequential requests start this far into the export, from 0 to 1.
  Client(const Load& load, double start) : load_(load), random_(static_cast<uint64_t>(start * 1e9)) {
    const sockaddr_in address{AF_INET, htons(load.port), {htonl(INADDR_LOOPBACK)}, {}};
    if (connect(fd_, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0)
      fail("cannot connect");
    const int on = 1;
    setsockopt(fd_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    receive_exactly(18);
    send_whole(pack(uint32_t{1}));
    if (load.tls) start_tls();
    blocks_ = option(7, pack(uint32_t{0}, uint16_t{0})) / load.bytes;
    if (blocks_ == 0) fail("the export is smaller than a request");
    first_block_ = static_cast<uint64_t>(start * static_cast<double>(blocks_));
    if (load.tls) fcntl(fd_, F_SETFL, O_NONBLOCK);
  }

  uint64_t answered() const { return answered_; }
  bool busy() const { return answered_ < issued_; }
  bool sending() const { return !unsent_.empty(); }
  pollfd wanted() const { return {fd_, static_cast<short>(POLLIN | (sending() ? POLLOUT : 0)), 0}; }
  void disconnect() { send_whole(pack(kRequestMagic, uint32_t{2}) + std::string(20, '\0')); }

  void issue() {
    if (sending()) return;
    headers_.resize((load_.depth - (issued_ - answered_)) * kRequestHeaderBytes);
    for (size_t at = 0; at < headers_.size(); at += kRequestHeaderBytes, ++issued_) {
      const uint64_t block = (load_.scattered ? random_.next() : first_block_ + issued_) % blocks_;
      char* const type = put(&headers_[at], kRequestMagic);
      put(put(put(put(type, uint32_t{load_.writing}), issued_), block * load_.bytes), load_.bytes);
      unsent_.push_back({&headers_[at], kRequestHeaderBytes});
      if (load_.writing) unsent_.push_back({const_cast<char*>(load_.payload.data()), load_.bytes});
    }
  }

  void send_some() {
    while (sending()) {
      size_t sent = tls_ != nullptr ? send_record() : send_parts();
      const bool more = tls_ != nullptr && sent > 0;
      auto part = unsent_.begin();
      for (; part != unsent_.end() && sent >= part->iov_len; ++part) sent -= part->iov_len;
      if (sent > 0) *part = {static_cast<char*>(part->iov_base) + sent, part->iov_len - sent};
      unsent_.erase(unsent_.begin(), part);
      if (!more) return;
    }
  }

  void take_replies(bool wait) {
    static std::vector<char> input(kMiB);
    std::string_view left(input.data(), receive(input.data(), input.size(), wait));
    while (!left.empty()) {
      if (reply_.size() < kReplyBytes) {
        const std::string_view part = left.substr(0, kReplyBytes - reply_.size());
        reply_ += part;
        left.remove_prefix(part.size());
        if (reply_.size() < kReplyBytes) return;
        if (Fields(reply_).number<uint64_t>() != uint64_t{kSimpleReplyMagic} << 32) fail("error reply");
        data_left_ = load_.writing ? 0 : load_.bytes;
      }
      const size_t skipped = std::min(data_left_, left.size());
      left.remove_prefix(skipped);
      data_left_ -= skipped;
      if (data_left_ > 0) return;
      reply_.clear();
      ++answered_;
    }
  }

 private:
  // Gives the export's size, if the answer has it.
  uint64_t option(uint32_t type, const std::string& data) {
    send_whole(pack(kOptionMagic, type, static_cast<uint32_t>(data.size())) + data);
    for (uint64_t size = 0;;) {
      const std::string head = receive_exactly(20).substr(12);
      Fields fields(head);
      const auto reply = fields.number<uint32_t>();
      const std::string body = receive_exactly(fields.number<uint32_t>());
      if (reply >> 31 != 0) fail("an option was refused");
      if (reply == 1) return size;
      if (Fields info(body); reply == 3 && info.number<uint16_t>() == 0) size = info.number<uint64_t>();
    }
  }

  void start_tls() {
    option(5, "");
    static SSL_CTX* const context = SSL_CTX_new(TLS_client_method());
    tls_ = SSL_new(context);
    if (SSL_set_fd(tls_, fd_) != 1 || SSL_connect(tls_) != 1) fail("the TLS handshake failed");
  }

  void send_whole(const std::string& bytes) {
    const ssize_t sent = tls_ != nullptr ? SSL_write(tls_, bytes.data(), static_cast<int>(bytes.size()))
                                         : send(fd_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent != std::ssize(bytes)) fail("connection lost");
  }

  size_t send_parts() {
    const msghdr message{.msg_iov = unsent_.data(), .msg_iovlen = std::min<size_t>(unsent_.size(), IOV_MAX)};
    return std::max<ssize_t>(sendmsg(fd_, &message, MSG_DONTWAIT | MSG_NOSIGNAL), 0);
  }

  size_t send_record() {
    static std::array<char, 16 * kKiB> record;
    size_t size = 0;
    for (auto part = unsent_.begin(); part != unsent_.end() && size < record.size(); ++part) {
      const size_t count = std::min(part->iov_len, record.size() - size);
      std::memcpy(&record[size], part->iov_base, count);
      size += count;
    }
    return std::max(SSL_write(tls_, record.data(), static_cast<int>(size)), 0);
  }

  size_t receive(char* into, size_t size, bool wait) {
    if (tls_ == nullptr) {
      const ssize_t got = recv(fd_, into, size, wait ? 0 : MSG_DONTWAIT);
      if (got == 0 || (got < 0 && errno != EAGAIN)) fail("connection lost");
      return std::max<ssize_t>(got, 0);
    }
    size_t got = 0;
    do {  // never stops in the middle of a record, which poll would not show
      size_t more = 0;
      if (SSL_read_ex(tls_, into + got, size - got, &more) != 1) {
        if (SSL_get_error(tls_, 0) != SSL_ERROR_WANT_READ) fail("connection lost");
        break;
      }
      got += more;
    } while (size - got >= 16 * kKiB);
    return got;
  }

  std::string receive_exactly(size_t size) {
    std::string bytes(size, '\0');
    for (size_t got = 0; got < size;) got += receive(&bytes[got], size - got, true);
    return bytes;
  }

  const Load& load_;
  Random random_;
  int fd_ = socket(AF_INET, SOCK_STREAM, 0);
  SSL* tls_ = nullptr;
  uint64_t blocks_ = 0;
  uint64_t first_block_ = 0;
  uint64_t issued_ = 0;
  uint64_t answered_ = 0;
  std::string headers_;
  std::vector<iovec> unsent_;
  std::string reply_;
  size_t data_left_ = 0;  // of the reply
};

void run(const Load& load, double seconds, size_t connections) {
  std::deque<Client> clients;
  while (clients.size() < connections) {
    clients.emplace_back(load, static_cast<double>(clients.size()) / static_cast<double>(connections));
  }
  const auto start = std::chrono::steady_clock::now();
  const auto elapsed = [start] { return to_seconds(std::chrono::steady_clock::now() - start); };
  std::vector<pollfd> states(connections);
  for (bool running = true; running || std::ranges::any_of(clients, &Client::busy);
       running = elapsed() < seconds) {
    for (size_t i = 0; i < connections; ++i) {
      if (running) clients[i].issue();
      clients[i].send_some();
      states[i] = clients[i].wanted();
    }
    if (connections == 1 && !load.tls && !clients[0].sending()) {
      clients[0].take_replies(true);
      continue;
    }
    if (poll(states.data(), connections, 60'000) == 0) fail("no answer for a minute");
    for (size_t i = 0; i < connections; ++i) {
      if ((states[i].revents & ~POLLOUT) != 0) clients[i].take_replies(false);
    }
  }
  const double taken = elapsed();
  unsigned long long answered = 0;
  for (Client& client : clients) {
    answered += client.answered();
    client.disconnect();
  }
  std::printf("%llu %.6f\n", answered, taken);
}

}  // namespace
}  // namespace lull::nbd

int main(int argc, char** argv) try {
  using namespace lull::nbd;
  const std::vector<std::string> words(argv + 1, argv + argc);
  if (words.size() != 6 && (words.size() != 7 || words[6] != "tls")) fail(kUsage);
  Load load{.port = static_cast<uint16_t>(std::stoul(words[0])),
            .writing = words[1].ends_with("write"),
            .scattered = words[1].starts_with("rand"),
            .bytes = static_cast<uint32_t>(std::stoul(words[2])),
            .depth = std::stoul(words[3]),
            .tls = words.size() == 7};
  const size_t connections = std::stoul(words[5]);
  if (load.bytes == 0 || load.depth == 0 || connections == 0 || !(load.writing || words[1].ends_with("read")))
    fail(kUsage);
  for (lull::Random random(1); load.payload.size() < load.bytes;) load.payload += pack(random.next());
  run(load, std::stod(words[4]), connections);
} catch (const std::logic_error&) {
  lull::nbd::fail(lull::nbd::kUsage);
}
