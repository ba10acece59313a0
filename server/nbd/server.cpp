#include "server/nbd/server.h"

#include <fmt/format.h>

#include "server/log.h"
#include "server/nbd/socket.h"

namespace lull::nbd {
namespace {

constexpr size_t kMaxRefusing = 16;  // any more are hung up on without a word
constexpr size_t kComplaintsPerMinute = 60;

}  // namespace

Server::Server(Host& host, Export& served, const NbdConfig& config, std::optional<TlsContext> tls)
    : max_connections_(config.limits.max_connections),
      budget_(host.loop(), config.limits.in_flight_bytes),
      service_{.host = host,
               .served = served,
               .budget = budget_,
               .handshake_timeout = config.limits.handshake_timeout},
      ended_(host.loop()) {
  if (tls) {
    service_.tls = config.tls->required ? TlsMode::required : TlsMode::optional;
    use_certificate(*tls);
  }
  listener_.emplace(host, config.listen, config.allow,
                    [this](Peer peer) { serve(std::move(peer)).detach(); });
}

void Server::use_certificate(const TlsContext& tls) {
  service_.start_tls = [tls](auto socket) { return tls.wrap(std::move(socket)); };
}

Task<> Server::serve(Peer peer) {
  if (!peer.allowed) {
    complain(peer.name, "its address is not in nbd.allow");
    co_return;
  }
  const bool full = connections_.size() - refusing_ >= max_connections_;
  std::string problem;
  if (full) problem = fmt::format("the server has reached its limit of {} connections", max_connections_);
  if (!full || refusing_ < kMaxRefusing) {
    std::optional<Connection> connection;
    try {
      connection.emplace(service_, std::make_unique<Socket>(std::move(peer.socket)), ++last_id_, peer.name);
      connections_.insert(&*connection);
    } catch (const std::exception& error) {
      complain(peer.name, error.what());
      co_return;
    }
    if (full) ++refusing_;
    problem = co_await connection->run(problem);
    if (full) --refusing_;
    connections_.erase(&*connection);
    ended_.notify();
  }
  if (!problem.empty()) complain(peer.name, problem);
}

// Clients cannot flood the log.
void Server::complain(const std::string& client, const std::string& problem) {
  const Time now = service_.host.loop().now();
  if (now >= complaints_until_) {
    complaints_until_ = now + std::chrono::minutes(1);
    complaints_ = 0;
  }
  if (++complaints_ > kComplaintsPerMinute) return;
  log_warning(fmt::format("client {} disconnected: {}{}", client, problem,
                          complaints_ == kComplaintsPerMinute ? " (no more of these for a minute)" : ""));
}

Task<> Server::stop() {
  listener_.reset();
  for (Connection* connection : connections_) connection->stop();
  while (!connections_.empty()) co_await ended_.wait();
}

}  // namespace lull::nbd
