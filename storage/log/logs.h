// All the logs, and the one index over them.
#pragma once

#include <deque>

#include "storage/log/index.h"
#include "storage/log/log.h"
#include "storage/table/committer.h"

namespace lull {

class Logs {
 public:
  explicit Logs(Engine& engine);

  Log& log(DiskId host) { return logs_[host]; }
  const Log& log(DiskId host) const { return logs_[host]; }
  void add_log();  // for a disk that has joined

  LogIndex& index() { return index_; }
  const LogIndex& index() const { return index_; }
  size_t index_limit() const { return index_limit_; }
  bool index_is_full() const { return index_.size() >= index_limit_; }
  uint64_t live_bytes(DiskId host) const { return live_bytes_[host]; }

  // Indexes a record that is on its disk, unless its copy is no longer usable.
  void add(const Record& record, DiskId host, const BatchHeader& batch);
  // Every batch up to this one is in the index, or failed.
  uint64_t indexed_sequence() const;
  bool any_stalled() const;

  // Readers hold a ticket from looking a record up until they have read it.
  InFlight& readers() { return readers_; }

  // Moves each tail past the records that are no longer needed, and ends hosting that has been unused for
  // `unused`. One call at a time.
  Task<Error> reclaim(Duration unused, Urgency urgency);
  // Whether reclaim has enough to do to be worth a commit.
  bool worth_reclaiming();
  void poke();
  void refuse_stalled(Error error);

 private:
  std::vector<uint64_t> first_needed_positions() const;

  Engine& engine_;
  std::deque<Log> logs_;
  std::vector<uint64_t> live_bytes_;
  LogIndex index_;
  uint64_t total_bytes_ = 0;
  size_t index_limit_ = 0;
  InFlight readers_;
  // When a look through the index last found too little to reclaim.
  uint64_t looked_at_erasures_ = 0;
  uint64_t looked_at_heads_ = 0;
};

// Enough entries for logs full of 4 KiB writes, within 32 MiB of memory.
size_t index_limit_for(uint64_t log_bytes);

}  // namespace lull
