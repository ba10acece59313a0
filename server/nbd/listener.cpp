#include "server/nbd/listener.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <algorithm>
#include <cstring>
#include <set>

#include "server/log.h"
#include "storage/base/refuse.h"

namespace lull::nbd {
namespace {

constexpr int kSocketType = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC;
constexpr Duration kPauseWhenFull = std::chrono::seconds(1);

[[noreturn]] void refuse(const Address& address, const std::string& why) {
  refuse_as(Refusal::Kind::unavailable,
            "cannot listen for NBD on {}: {}; change nbd.listen, or what stands in its way",
            to_string(address), why);
}

void set_option(int fd, int level, int name, int value) { setsockopt(fd, level, name, &value, sizeof value); }

Descriptor listen_unix(const Address& address) {
  sockaddr_un where{.sun_family = AF_UNIX};
  if (address.unix_path.size() >= sizeof where.sun_path) refuse(address, "the path is over 107 bytes long");
  address.unix_path.copy(where.sun_path, sizeof where.sun_path);
  const auto* name = reinterpret_cast<const sockaddr*>(&where);

  if (struct stat status{}; lstat(where.sun_path, &status) == 0) {
    if (!S_ISSOCK(status.st_mode)) refuse(address, "a file that is not a socket is there");
    const Descriptor probe(socket(AF_UNIX, kSocketType, 0));
    const bool left_by_a_crash = connect(probe.get(), name, sizeof where) != 0 && errno == ECONNREFUSED;
    if (left_by_a_crash) unlink(where.sun_path);
  }
  Descriptor port(socket(AF_UNIX, kSocketType, 0));
  if (!port || bind(port.get(), name, sizeof where) != 0 || listen(port.get(), SOMAXCONN) != 0) {
    refuse(address, describe_errno(errno));
  }
  return port;
}

// The port is at the same place in both families.
in_port_t& port_of(sockaddr* name) { return reinterpret_cast<sockaddr_in*>(name)->sin_port; }

// IPv4 as ::ffff:a.b.c.d.
in6_addr host_of(const sockaddr* name) {
  if (name->sa_family == AF_INET6) return reinterpret_cast<const sockaddr_in6*>(name)->sin6_addr;
  in6_addr mapped{};
  mapped.s6_addr[10] = mapped.s6_addr[11] = 0xff;
  std::memcpy(&mapped.s6_addr[12], &reinterpret_cast<const sockaddr_in*>(name)->sin_addr, sizeof(in_addr));
  return mapped;
}

// Loopback has no congestion, and pacing for it, as BBR does, only costs timers. Connections inherit this.
void spare_loopback_pacing(int fd, const in6_addr& host) {
  const bool loopback =
      IN6_IS_ADDR_LOOPBACK(&host) || (IN6_IS_ADDR_V4MAPPED(&host) && host.s6_addr[12] == 127);
  constexpr std::string_view kUnpaced = "reno";
  if (loopback) setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, kUnpaced.data(), kUnpaced.size());
}

// On each address that the host's name stands for and this machine has. Fills in a port of zero.
std::vector<Descriptor> listen_tcp(Address& address) {
  const addrinfo hints{.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int code = getaddrinfo(address.host.c_str(), "0", &hints, &first); code != 0) {
    refuse(address, gai_strerror(code));
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(first, freeaddrinfo);
  std::vector<Descriptor> ports;
  std::set<std::string> seen;
  int problem = 0;
  for (addrinfo* entry = first; entry != nullptr && problem != EADDRINUSE; entry = entry->ai_next) {
    if (!seen.emplace(reinterpret_cast<const char*>(entry->ai_addr), entry->ai_addrlen).second) continue;
    Descriptor port(socket(entry->ai_family, kSocketType, 0));
    if (port) set_option(port.get(), SOL_SOCKET, SO_REUSEADDR, 1);
    if (port && entry->ai_family == AF_INET6) set_option(port.get(), IPPROTO_IPV6, IPV6_V6ONLY, 0);
    if (port) spare_loopback_pacing(port.get(), host_of(entry->ai_addr));
    port_of(entry->ai_addr) = htons(address.port);
    if (!port || bind(port.get(), entry->ai_addr, entry->ai_addrlen) != 0 ||
        listen(port.get(), SOMAXCONN) != 0 ||
        getsockname(port.get(), entry->ai_addr, &entry->ai_addrlen) != 0) {
      problem = errno;
      continue;
    }
    address.port = ntohs(port_of(entry->ai_addr));
    ports.push_back(std::move(port));
  }
  if (ports.empty() || problem == EADDRINUSE) refuse(address, describe_errno(problem));
  return ports;
}

bool contains(const Network& network, const in6_addr& host) {
  for (size_t bit = 0; bit < network.prefix_bits; ++bit) {
    if (((network.address[bit / 8] ^ host.s6_addr[bit / 8]) & (0x80 >> (bit % 8))) != 0) return false;
  }
  return true;
}

std::string name_of(const in6_addr& host, uint16_t port) {
  std::array<char, INET6_ADDRSTRLEN> text{};
  const bool is_v4 = IN6_IS_ADDR_V4MAPPED(&host);
  inet_ntop(is_v4 ? AF_INET : AF_INET6, &host.s6_addr[is_v4 ? 12 : 0], text.data(), text.size());
  return to_string(Address{.host = text.data(), .port = port});
}

std::string name_of_process(int fd) {
  ucred credentials{};
  socklen_t size = sizeof credentials;
  getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &credentials, &size);
  return fmt::format("pid {}", credentials.pid);
}

// A machine that has vanished frees its connections within two minutes.
void tune_tcp(int fd) {
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, 60);
  set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, 10);
  set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, 6);
}

}  // namespace

Listener::Listener(Host& host, Address address, std::vector<Network> allow, std::function<void(Peer)> on_peer)
    : loop_(host.loop()),
      address_(std::move(address)),
      allow_(std::move(allow)),
      on_peer_(std::move(on_peer)),
      resume_(loop_, [this] { want_peers(true); }) {
  if (address_.unix_path.empty()) {
    for (Descriptor& socket : listen_tcp(address_)) ports_.push_back({.socket = std::move(socket)});
  } else {
    ports_.push_back({.socket = listen_unix(address_)});
  }
  for (Port& port : ports_) {
    port.watch =
        host.watch(port.socket.get(), [this, fd = port.socket.get()](Readiness) { accept_from(fd); });
  }
  want_peers(true);
}

Listener::~Listener() {
  if (!address_.unix_path.empty()) unlink(address_.unix_path.c_str());
}

void Listener::accept_from(int fd) {
  sockaddr_storage from{};
  auto* name = reinterpret_cast<sockaddr*>(&from);
  socklen_t size = sizeof from;
  Peer peer{.socket = Descriptor(accept4(fd, name, &size, SOCK_NONBLOCK | SOCK_CLOEXEC))};
  if (!peer.socket) {
    if (errno != EMFILE && errno != ENFILE && errno != ENOBUFS && errno != ENOMEM) return;
    log_warning("cannot accept NBD clients for now: " + describe_errno(errno));
    want_peers(false);
    resume_.set(loop_.now() + kPauseWhenFull);
    return;
  }
  if (from.ss_family == AF_UNIX) {
    peer.name = name_of_process(peer.socket.get());
  } else {
    const in6_addr host = host_of(name);
    peer.name = name_of(host, ntohs(port_of(name)));
    peer.allowed = allow_.empty() ||
                   std::ranges::any_of(allow_, [&](const Network& net) { return contains(net, host); });
    tune_tcp(peer.socket.get());
  }
  on_peer_(std::move(peer));
}

void Listener::want_peers(bool wanted) {
  for (const Port& port : ports_) port.watch->want({.read = wanted});
}

}  // namespace lull::nbd
