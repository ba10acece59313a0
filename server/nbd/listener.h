// Accepts connections on TCP or on a Unix socket.
#pragma once

#include <vector>

#include "server/config/config.h"
#include "storage/disk/descriptor.h"
#include "storage/disk/host.h"

namespace lull::nbd {

struct Peer {
  Descriptor socket;  // non-blocking
  std::string name;   // such as "127.0.0.1:41234" or "pid 4711"
  bool allowed = true;
};

class Listener {
 public:
  // Listens at once; a Refusal says why it cannot. An empty `allow` allows every address.
  Listener(Host& host, Address address, std::vector<Network> allow, std::function<void(Peer)> on_peer);
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  ~Listener();

  const Address& address() const { return address_; }  // with the port that was chosen

 private:
  struct Port {
    Descriptor socket;
    std::unique_ptr<Watch> watch;
  };

  void accept_from(int fd);
  void want_peers(bool wanted);

  Loop& loop_;
  Address address_;
  std::vector<Network> allow_;
  std::function<void(Peer)> on_peer_;
  std::vector<Port> ports_;
  Timer resume_;
};

}  // namespace lull::nbd
