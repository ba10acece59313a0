// Writes clients' requests, without their data, as a trace that `lull replay` reads.
#pragma once

#include "server/spool.h"
#include "storage/disk/host.h"
#include "storage/volume/volume.h"

namespace lull {

// Clients never wait for it: if the file fails or falls far behind, the trace ends there with a warning.
class Recorder {
 public:
  // A Refusal if the file cannot be made, or holds anything but an earlier recording.
  Recorder(Host& host, const std::string& path);

  void add(const Request& request);
  Task<> stop();  // must finish before this is destroyed

 private:
  void hand_over();

  Host& host_;
  std::string path_;
  Spool spool_;
  Time started_;
  std::string lines_;  // not yet handed to the spool
  Timer due_;
};

}  // namespace lull
