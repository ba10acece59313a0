// Says which user of this machine is at the other end of a TCP connection.
#pragma once

#include <sys/types.h>

#include <optional>

namespace lull {

// The owner of the peer's socket, from the kernel's table of sockets. Nothing if the peer is on another
// machine or in another network namespace, or has closed its socket.
std::optional<uid_t> peer_user(int socket);

}  // namespace lull
