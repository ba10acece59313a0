// What the NBD server serves. The daemon puts the volume behind it; see Volume for each call.
#pragma once

#include "storage/volume/volume.h"

namespace lull::nbd {

class Export {
 public:
  virtual ~Export() = default;

  virtual const std::string& name() const = 0;
  virtual std::string description() const = 0;
  virtual uint64_t size_bytes() const = 0;
  virtual bool read_only() const = 0;

  virtual Task<Error> perform(Request& request) = 0;
  virtual std::vector<Allocation> allocation(VolumeOffset offset, uint64_t length, size_t max_runs) const = 0;

  // Around a connection's requests.
  virtual void attach(ClientId client, const std::string& name) = 0;
  virtual void detach(ClientId client) = 0;
};

}  // namespace lull::nbd
