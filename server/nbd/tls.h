// TLS 1.2 and later, on OpenSSL.
#pragma once

#include <memory>

#include "server/config/config.h"
#include "server/nbd/transport.h"

struct ssl_ctx_st;

namespace lull::nbd {

class TlsContext {
 public:
  explicit TlsContext(const NbdTls& settings);  // a Refusal names the file that will not do

  // The handshake happens within the first receives.
  std::unique_ptr<Transport> wrap(std::unique_ptr<Transport> socket) const;

 private:
  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace lull::nbd
