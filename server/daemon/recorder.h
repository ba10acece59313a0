// Writes clients' requests, without their data, as a trace that `lull replay` reads.
#pragma once

#include "storage/disk/descriptor.h"
#include "storage/disk/host.h"
#include "storage/volume/volume.h"

namespace lull {

// Clients never wait for it: if the file fails or falls far behind, the trace ends there with a warning.
class Recorder {
 public:
  // A Refusal if the file cannot be made, or holds anything but an earlier recording.
  Recorder(Host& host, std::string path);

  void add(const Request& request);
  Task<> stop();  // must finish before this is destroyed

 private:
  void write_soon();
  Task<> write_lines();
  void give_up(const std::string& why);

  Host& host_;
  std::string path_;
  Descriptor file_;
  Time started_;
  std::string lines_;  // not yet handed to the writer
  bool given_up_ = false;
  Timer due_;
  Task<> writing_;
};

}  // namespace lull
