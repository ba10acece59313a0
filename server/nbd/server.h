// The NBD server: a listener and its connections. Engine thread only.
#pragma once

#include <set>

#include "server/nbd/connection.h"
#include "server/nbd/listener.h"
#include "server/nbd/tls.h"

namespace lull::nbd {

class Server {
 public:
  // Listens at once; a Refusal says why it cannot. `tls` is made from the config's, if it has one.
  Server(Host& host, Export& served, const NbdConfig& config, std::optional<TlsContext> tls);

  const Address& address() const { return listener_->address(); }

  // For later handshakes, if the config has TLS. Sessions under way go on as they are.
  void use_certificate(const TlsContext& tls);

  // Stops listening, answers what has arrived and ends every connection. It must finish before a server
  // that has run is destroyed.
  Task<> stop();

 private:
  Task<> serve(Peer peer);
  void complain(const std::string& client, const std::string& problem);

  size_t max_connections_;
  Budget budget_;
  Service service_;
  std::set<Connection*> connections_;
  size_t refusing_ = 0;  // those of them that are only being told that there is no room
  ClientId last_id_;
  size_t complaints_ = 0;
  Time complaints_until_{};
  Signal ended_;
  std::optional<Listener> listener_;
};

}  // namespace lull::nbd
