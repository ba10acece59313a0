// A block trace in memory, whichever format it came in. docs/replay.md describes the formats.
#pragma once

#include <deque>
#include <functional>
#include <iosfwd>
#include <string>

#include "storage/volume/volume.h"

namespace lull {

constexpr size_t kMaxTraceRequests = 200'000'000;
constexpr uint64_t kMaxTransferBytes = 4 * kGiB;  // of a read or a write: blktrace counts in 32 bits
constexpr uint64_t kMaxTraceBytes = kTiB << 20;   // of its units together

struct TraceRequest {
  Time time{};
  VolumeOffset offset;
  uint64_t length = 0;
  ClientId client;
  Request::Kind kind = Request::Kind::read;
  bool fua = false;
  bool flush_first = false;

  bool operator==(const TraceRequest&) const = default;
};

struct Trace {
  std::string format;
  // By time, from zero. Clients are numbered from zero as they appear. Units lie end to end.
  std::deque<TraceRequest> requests;
  size_t clients = 0;
  uint64_t end_bytes = 0;  // the size of volume that it needs
};

using OnProgress = std::function<void(size_t requests)>;  // called now and then

// Both detect compression and format. A Refusal gives the name, and the number of a malformed line.
Trace read_trace(std::istream& in, const std::string& name, const OnProgress& on_progress = {});
Trace load_trace(const std::string& path, const OnProgress& on_progress = {});  // "-" is stdin

}  // namespace lull
