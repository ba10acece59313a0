// Carries the kernel's requests over a TLS connection, which the kernel cannot use itself. It has its own
// thread.
//
// When the connection ends, so does the kernel's socket, and no request is answered with an error for it.
#pragma once

#include <array>
#include <list>
#include <thread>
#include <vector>

#include "server/nbd/command.h"
#include "storage/disk/descriptor.h"
#include "storage/disk/nbd_client.h"

namespace lull {

class Relay {
 public:
  // `server` has finished its handshake. The kernel has the other end of `kernel`.
  Relay(NbdHandle server, Descriptor kernel);
  Relay(const Relay&) = delete;
  Relay& operator=(const Relay&) = delete;
  ~Relay();

 private:
  // One request and then its reply. The kernel has at most 128 of them under way.
  struct Exchange {
    Relay* relay;
    std::list<Exchange>::iterator place;
    nbd::Command command;
    std::vector<char> bytes;  // the reply's header, and then the data of a read or a write
    size_t sent_bytes = 0;
  };

  void run();
  bool turn();
  bool receive();
  bool begin_exchange();
  int64_t forward(Exchange& exchange);
  void finish(Exchange& exchange, int error_number);
  bool send_replies();

  std::array<char, nbd::kRequestHeaderBytes> header_{};
  std::span<char> unreceived_ = header_;  // the rest of a header, or of the data of a write
  Exchange* arriving_ = nullptr;          // the write that this data belongs to
  std::list<Exchange> unanswered_;
  std::list<Exchange> answered_;
  bool server_left_ = false;
  NbdHandle server_;  // closed before the exchanges that it points into are freed
  Descriptor kernel_;
  std::jthread thread_;
};

}  // namespace lull
