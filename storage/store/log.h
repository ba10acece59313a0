// One disk's circular log. One batch is written at a time and takes every record that is waiting, so a
// record is answered only when all before it are whole, and recovery may stop at the first that is not.
// A batch that fails is in no index and is written over by the next.
#pragma once

#include <deque>

#include "storage/redundancy/redundancy.h"
#include "storage/store/data_path.h"

namespace lull {

// Of a log or of the index: replay is forced when use passes the first, until it is back at the second.
constexpr double kNearlyFullShare = 0.75;
constexpr double kRelievedShare = 0.5;

class Log {
 public:
  // What the logs of one volume have in common.
  struct Shared {
    Runtime& runtime;
    Members& members;
    Table& table;
    LogIndex& index;
    const Redundancy& redundancy;
    Committer& committer;
    DataPath& data;
    Random& random;
    size_t index_limit = 0;  // appends wait while the index has this many entries
  };

  Log(const Shared& shared, DiskId host) : shared_(shared), host_(host), changed_(shared.runtime.loop()) {}

  // Starts writing at `head`, with a new nonce. All before it is durable. The caller commits.
  void restart(uint64_t tail, uint64_t head);
  void restart_empty();
  // Batches that were given up have positions that new ones will take. If the disk then lost such a write,
  // the old batch would pass for the new. So their first and last pages are erased, once the restart is
  // durable.
  void note_leftovers(Ranges pages) { leftovers_ = std::move(pages); }
  Task<Error> erase_leftovers();

  DiskId host() const { return host_; }
  uint64_t size_bytes() const { return entry().areas.log_bytes; }
  uint64_t tail() const { return tail_; }
  uint64_t head() const { return head_; }  // of the batches in the index
  uint64_t used_bytes() const { return head_ - tail_; }
  uint64_t max_batch_bytes() const;
  uint64_t max_record_bytes() const;            // a power of two
  bool is_stalled() const { return stalled_; }  // appends wait for room, here or in the index
  bool is_fuller_than(double share) const;      // or stalled
  uint64_t sequence_in_flight() const { return sequence_in_flight_; }  // zero if none

  uint64_t batch_position(const IndexEntry& entry) const;
  uint64_t data_position(const IndexEntry& entry) const { return batch_position(entry) + entry.data_at(); }

  // Ends when the record is on the disk and in the index, which may mean waiting for replay to make room.
  // The caller holds the range's lock, and the table durably says that this disk hosts the record's home.
  Task<Error> append(Record record, Buffer data, Cause cause);

  void free_up_to(uint64_t tail);  // once the table durably says so
  void refuse_if_stalled(Error error);
  void raise_fence();  // lets the table say how far the log is durable
  bool has_been_quiet() { return std::exchange(quiet_head_, head_) == head_; }  // since the last call
  void poke() { changed_.notify(); }

 private:
  struct Append {
    Record record;
    Buffer data;
    Cause cause;
    std::optional<Error> result;
  };

  const DiskEntry& entry() const { return shared_.table.disk(host_); }
  LogFormat format() const { return log_format(shared_.table.header(), entry()); }
  Member& member() const { return shared_.members[host_]; }
  bool can_write() const { return !shared_.runtime.failed() && member().in_service(); }
  void note_flushes();
  size_t count_that_fit() const;
  Task<> run();
  Task<Error> write_batch(std::span<Append* const> appends);
  Task<> disown_failed_batch();

  const Shared& shared_;
  DiskId host_;
  Signal changed_;
  std::deque<Append*> waiting_;
  uint64_t tail_ = 0;
  uint64_t head_ = 0;
  uint64_t flushed_ = 0;
  std::deque<std::pair<Receipt, uint64_t>> unflushed_;  // batches, each with the head after it
  Ranges leftovers_;
  uint64_t quiet_head_ = 0;
  uint64_t sequence_in_flight_ = 0;
  bool running_ = false;
  bool stalled_ = false;
};

}  // namespace lull
