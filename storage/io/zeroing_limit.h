// Bounds the zeroing that waits in the logs, in a volume with parity. Its records are tiny, but each takes as
// long to replay as a write of its range, and until then no log space behind it is freed.
#pragma once

#include "storage/background/replayer.h"

namespace lull {

class ZeroingLimit {
 public:
  // Held while a piece is on its way to the logs.
  class Share {
   public:
    Share(ZeroingLimit& limit, uint64_t bytes) : limit_(limit), bytes_(limit.counts(bytes) ? bytes : 0) {
      limit_.coming_bytes_ += bytes_;
    }
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;
    ~Share();

    Task<Error> wait();  // at once, and once; it has the logs drained if they hold too much

   private:
    ZeroingLimit& limit_;
    uint64_t bytes_;
  };

  ZeroingLimit(Loop& loop, const Redundancy& redundancy, const Table& table, const Logs& logs,
               Replayer& replayer);

  bool would_hold_up(const Piece& piece) const {
    return counts(piece.length) && coming_bytes_ + logged_bytes() > most_bytes_;
  }

 private:
  bool counts(uint64_t bytes) const { return redundancy_.has_parity() && bytes >= least_bytes_; }
  uint64_t logged_bytes() const { return logs_.zeroing_bytes() / redundancy_.copies_per_extent(); }

  const Redundancy& redundancy_;
  const Logs& logs_;
  Replayer& replayer_;
  uint64_t least_bytes_;  // a shorter piece costs no more than any small write
  uint64_t most_bytes_;
  uint64_t coming_bytes_ = 0;
  Semaphore admitted_;
};

}  // namespace lull
