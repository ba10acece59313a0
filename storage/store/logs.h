// The log of every disk, and how much each holds. It follows the index, which all the logs share.
#pragma once

#include <deque>

#include "storage/store/hosting.h"
#include "storage/store/log.h"

namespace lull {

class Logs {
 public:
  Logs(Log::Shared shared, Hosting& hosting);

  Log& operator[](DiskId host) { return logs_[host]; }
  const Log& operator[](DiskId host) const { return logs_[host]; }
  auto begin() const { return logs_.begin(); }
  auto end() const { return logs_.end(); }
  void add_log();  // for a disk that has joined

  // Of live records: those in a disk's log, and those in any log that have their home on a disk.
  uint64_t live_bytes(DiskId host) const { return bytes_[host].hosted; }
  uint64_t awaiting_bytes(DiskId home) const { return bytes_[home].awaited; }
  uint64_t zeroing_bytes() const { return zeroing_bytes_; }  // that all live records without data cover
  size_t index_limit() const { return shared_.index_limit; }
  // Every batch up to this one is in the index, or failed.
  uint64_t indexed_sequence() const;
  bool any_stalled() const;

  // Readers hold a ticket from looking a record up until they have read it, so that it is not written over.
  InFlight& readers() { return readers_; }

  void poke();  // a stalled log may have room now, or no hope of any
  void refuse_stalled(Error error);
  // Let the table say how far each log with live records is durable.
  void raise_fences();
  void raise_quiet_fences();  // of those that have not grown since the last call

 private:
  struct LiveBytes {
    uint64_t hosted = 0;
    uint64_t awaited = 0;
  };

  Log::Shared shared_;
  std::deque<Log> logs_;
  std::vector<LiveBytes> bytes_;
  uint64_t total_bytes_ = 0;
  uint64_t zeroing_bytes_ = 0;
  InFlight readers_;
};

// Enough entries for logs full of 4 KiB writes, within 32 MiB of memory.
size_t index_limit_for(uint64_t log_bytes);

}  // namespace lull
