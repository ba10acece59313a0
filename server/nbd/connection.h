// One client, from the greeting until its last request has finished. Engine thread only.
#pragma once

#include "server/nbd/inbox.h"
#include "server/nbd/negotiation.h"
#include "server/nbd/outbox.h"

namespace lull::nbd {

// What all connections share. It outlives them.
struct Service {
  Host& host;
  Export& served;
  Budget& budget;
  Duration handshake_timeout;
  TlsMode tls = TlsMode::off;
  WrapTransport start_tls;
};

class Connection {
 public:
  Connection(const Service& service, std::unique_ptr<Transport> transport, ClientId id, std::string name);

  // Gives what went wrong, if anything. It must finish before the connection is destroyed.
  // A `refusal` is all that the client will be told.
  Task<std::string> run(std::string refusal = {});

  // Answers the requests that have arrived, then ends the connection.
  void stop();

 private:
  Task<bool> negotiate(Negotiation& negotiation);
  Task<Answer::Then> answer_option(Negotiation& negotiation);
  Task<> transmit();
  Task<bool> wait_for_room(uint64_t charge);
  bool was_abandoned(Time held_since);
  Task<> refuse(Command command, Failure failure, uint64_t charge);
  Task<> execute(Command command, Buffer data, uint64_t charge);
  Task<std::optional<Error>> perform_in_steps(Request whole);
  void on_timer();

  const Service& service_;
  Loop& loop_;
  ClientId id_;
  std::string name_;
  Link link_;
  Budget::Account account_;
  Inbox inbox_;
  Outbox outbox_;
  Timer timer_;  // limits the handshake, and later paces a stop
  Terms terms_;
  bool transmitting_ = false;
  size_t executing_ = 0;      // requests that the export has
  uint64_t turn_bytes_ = 0;   // taken on since other connections last had a turn
  Time idle_since_ = kNever;  // while it waits for a request
  Time stopped_at_ = kNever;
  Time close_at_ = kNever;
};

}  // namespace lull::nbd
