// One disk's circular log. One batch is written at a time and takes every record that is waiting, so a
// record is answered only when all before it are whole, and recovery may stop at the first that is not.
#pragma once

#include <deque>

#include "storage/api/status.h"
#include "storage/base/sync.h"
#include "storage/format/record.h"
#include "storage/queue/disk_queue.h"

namespace lull {

struct Engine;

class Log {
 public:
  Log(Engine& engine, DiskId host) : engine_(engine), host_(host), changed_(loop_of(engine)) {}

  // Starts writing at `head`, with a new nonce. All before it is durable. The caller commits.
  void restart(uint64_t tail, uint64_t head);
  void restart_empty();

  DiskId host() const { return host_; }
  uint64_t size_bytes() const;
  uint64_t tail() const { return tail_; }
  uint64_t head() const { return head_; }  // of the batches in the index
  uint64_t used_bytes() const { return head_ - tail_; }
  uint64_t max_batch_bytes() const;
  uint64_t max_record_bytes() const;  // a power of two
  bool is_stalled() const { return stalled_; }
  uint64_t sequence_in_flight() const { return sequence_in_flight_; }  // zero if none

  uint64_t batch_position(const IndexEntry& entry) const;
  uint64_t data_position(const IndexEntry& entry) const { return batch_position(entry) + entry.data_at(); }

  // Waits while the log is full. The caller holds the range's lock, and the host may host the home.
  Task<Error> append(Record record, Buffer data, Cause cause);
  // `request.offset` is ignored. The range may wrap around.
  Task<Error> transfer(uint64_t position, DiskRequest request, Cause cause);

  void free_up_to(uint64_t tail);  // once the table durably says so
  void refuse_if_stalled(Error error);
  // Lets the table say how far the log is durable, if it has not grown since the last call.
  void raise_fence_if_quiet();
  void poke() { changed_.notify(); }

 private:
  struct Append {
    Record record;
    Buffer data;
    Cause cause;
    std::optional<Error> result;
  };

  static Loop& loop_of(Engine& engine);
  void note_flushes();
  bool can_write() const;
  size_t count_that_fit() const;
  Task<> run();
  Task<Error> write_batch(std::span<Append* const> appends);
  Task<> disown_failed_batch();

  Engine& engine_;
  DiskId host_;
  Signal changed_;
  std::deque<Append*> waiting_;
  uint64_t tail_ = 0;
  uint64_t head_ = 0;
  uint64_t flushed_ = 0;
  std::deque<std::pair<uint64_t, uint64_t>> unflushed_;  // the host's count of writes, and the head then
  uint64_t quiet_head_ = 0;
  uint64_t sequence_in_flight_ = 0;
  bool running_ = false;
  bool stalled_ = false;  // for want of space here or in the index
};

}  // namespace lull
