// Opens a connection to an NBD server with libnbd, for a remote disk or for the kernel's client.
#pragma once

#include <memory>
#include <string>

struct nbd_handle;

namespace lull {

using NbdHandle = std::unique_ptr<nbd_handle, void (*)(nbd_handle*)>;

NbdHandle make_nbd_handle();

// Blocks for up to ten seconds, and for as long as libnbd takes to resolve a name. Throws a Refusal with
// libnbd's reason: bad_input if the URI is wrong, and otherwise unavailable.
void shake_hands(nbd_handle* handle, const std::string& uri);

// With this on, the kernel throws away what it has not sent when the socket closes, even by kill -9.
// Otherwise it would deliver those old writes whenever the network came back.
void drop_unsent_on_close(int socket, bool drop);

// Makes TCP give up on a peer that has been silent for a minute. It does nothing to other sockets.
void notice_dead_peer(int socket);

}  // namespace lull
