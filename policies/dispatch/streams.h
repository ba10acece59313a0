// Splits a disk's requests into streams. NBD has no process ids, and a client may send many processes down
// one connection or one process down several, so a stream is a run of nearby addresses in one direction.
#pragma once

#include <array>
#include <list>

#include "policies/dispatch/request_set.h"

namespace lull {

// The last k pauses of a stream. Time spent waiting for the disk is not a pause.
class Gaps {
 public:
  void add(Duration gap);
  Duration weighted_mean() const;  // the newest counts most
  bool mostly_below(Duration limit) const;

 private:
  static constexpr size_t kKept = 8;
  std::array<Duration, kKept> gaps_{};  // newest first
  size_t count_ = 0;
};

struct Stream {
  bool is_write = false;
  bool background = false;
  ClientId client;  // of the latest request
  DiskOffset start;
  DiskOffset end;        // of the run so far
  bool adjoins = false;  // its latest request began just where the run ended
  uint64_t bytes = 0;
  uint64_t requests = 0;
  Time last_active{};  // the latest arrival or answer
  Gaps gaps;

  RequestSet staged;
  uint64_t last_turn = 0;  // zero before its first
  bool in_use = false;     // by the round under way, so it is not forgotten

  bool is_run() const { return requests > 1 && !background; }
  bool is_bulk() const { return is_run() && bytes >= kMiB; }
};

class Streams {
 public:
  // Finds or begins the request's stream, and counts the request. All background work is one stream.
  Stream& record(const QueuedIo& io);
  // From the stream's end to where the next long run began. What lies there has been read already.
  uint64_t room_after(const Stream& stream) const;

 private:
  void forget_one();

  std::list<Stream> streams_;  // the most recently used first
};

}  // namespace lull
