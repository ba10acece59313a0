// A connection to the server that has finished its handshake, as a socket that the kernel can take.
#pragma once

#include "server/attach/device.h"
#include "server/attach/relay.h"
#include "server/nbd/description.h"

namespace lull {

// Every identity that `lull attach` gives the kernel starts with this.
constexpr std::string_view kIdentityPrefix = "lull ";

class Uplink {
 public:
  // Blocks. Throws a Refusal: bad_input if the URI is wrong, and otherwise unavailable.
  explicit Uplink(const std::string& uri);

  const Offer& offer() const { return offer_; }
  const std::optional<nbd::Description>& description() const {
    return description_;
  }  // if the server is lull

  // The connection itself, which outlives this object once the kernel has it. With TLS it leads to a relay,
  // which does not.
  int socket() const { return socket_.get(); }

 private:
  std::optional<nbd::Description> description_;
  Offer offer_;
  Descriptor socket_;
  std::optional<Relay> relay_;
};

}  // namespace lull
