#include "web/http/peer_user.h"

#include <fmt/format.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <cstring>
#include <fstream>
#include <sstream>

namespace lull {
namespace {

// An end of a connection, with IPv4 as ::ffff:a.b.c.d.
struct End {
  std::array<uint32_t, 4> words{};
  uint16_t port = 0;

  // As /proc/net/tcp and /proc/net/tcp6 spell it. The first has no spelling for an address of IPv6.
  std::string in_v4() const {
    const bool is_v4 = words[0] == 0 && words[1] == 0 && words[2] == htonl(0xFFFF);
    return is_v4 ? fmt::format("{:08X}:{:04X}", words[3], port) : "";
  }
  std::string in_v6() const {
    return fmt::format("{:08X}{:08X}{:08X}{:08X}:{:04X}", words[0], words[1], words[2], words[3], port);
  }
};

std::optional<End> end_of(int socket, int (*ask)(int, sockaddr*, socklen_t*)) {
  sockaddr_storage address{};
  socklen_t length = sizeof address;
  if (ask(socket, reinterpret_cast<sockaddr*>(&address), &length) != 0) return std::nullopt;
  if (address.ss_family == AF_INET) {
    sockaddr_in v4{};
    std::memcpy(&v4, &address, sizeof v4);
    return End{{0, 0, htonl(0xFFFF), v4.sin_addr.s_addr}, ntohs(v4.sin_port)};
  }
  sockaddr_in6 v6{};
  std::memcpy(&v6, &address, sizeof v6);
  End end{.port = ntohs(v6.sin6_port)};
  std::memcpy(end.words.data(), &v6.sin6_addr, sizeof v6.sin6_addr);
  return end;
}

// A socket that has been closed has no inode, and is listed as root's whoever had it.
std::optional<uid_t> owner_in(const char* table, const std::string& local, const std::string& remote) {
  std::ifstream lines(table);
  const std::string ends = fmt::format(": {} {} ", local, remote);
  for (std::string line; !local.empty() && std::getline(lines, line);) {
    const size_t at = line.find(ends);
    if (at == std::string::npos) continue;
    std::istringstream fields(line.substr(at + ends.size()));
    std::string skipped;  // the state, the queues, the timer and the retransmits; later the probes
    uid_t user = 0;
    uint64_t inode = 0;
    if (fields >> skipped >> skipped >> skipped >> skipped >> user >> skipped >> inode && inode != 0)
      return user;
  }
  return std::nullopt;
}

}  // namespace

std::optional<uid_t> peer_user(int socket) {
  constexpr int kTries = 3;  // a table that changes while it is read may skip a line
  const std::optional<End> ours = end_of(socket, getsockname);
  const std::optional<End> theirs = end_of(socket, getpeername);
  std::optional<uid_t> user;
  for (int tries = 0; ours && theirs && !user && tries < kTries; ++tries) {
    user = owner_in("/proc/self/net/tcp", theirs->in_v4(), ours->in_v4());
    if (!user) user = owner_in("/proc/self/net/tcp6", theirs->in_v6(), ours->in_v6());
  }
  // If the connection has been reset, its ports may be another's by now.
  return end_of(socket, getpeername) ? user : std::nullopt;
}

}  // namespace lull
