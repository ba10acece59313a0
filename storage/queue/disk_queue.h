// One disk's queue: lets the dispatch policy order requests, merges them, reads ahead, times out a hung
// disk and measures the load. It knows nothing of copies or logs.
#pragma once

#include <functional>
#include <memory>

#include "storage/base/loop.h"
#include "storage/disk/disk.h"
#include "storage/policy/dispatch.h"
#include "storage/policy/view.h"
#include "storage/queue/read_ahead.h"

namespace lull {

struct DiskRequest {
  DiskOp::Kind kind = DiskOp::Kind::read;
  DiskOffset offset;
  uint64_t length = 0;
  Buffer data;  // for a read or a write
  ClientId client;
  bool background = false;
  bool uncached = false;  // a read that must come from the disk itself, and starts no read-ahead
};

class DiskQueue {
 public:
  struct Options {
    const DiskModel* model = nullptr;  // outlives the queue
    bool model_given = false;          // otherwise, measure whether seeks matter
    Duration timeout{};
    ReadAheadBudget* read_ahead = nullptr;
    std::function<void(DiskOffset, uint64_t length, bool is_write)> on_io;  // optional
    // Asked before a read that no request waits for. Null forbids it, and anything else is kept until it
    // ends.
    std::function<std::shared_ptr<void>()> permit_read_ahead;  // optional
  };

  DiskQueue(Loop& loop, std::shared_ptr<Disk> disk, Options options, std::unique_ptr<DispatchPolicy> policy);
  // No submit is waiting. An operation that was abandoned keeps the disk and its buffers until it ends.
  ~DiskQueue();

  // `request` lives until this completes, which may be at once. A flush goes ahead of whatever is queued,
  // since it covers only what has completed. When an operation times out, the queue is aborted.
  // Overlapping writes keep their order wherever the policy could change it; a disk that gets its requests
  // as they come needs a caller that does not overlap them.
  Task<Error> submit(const DiskRequest& request);

  // Answers a read from read-ahead if all of it is there, without touching the disk. submit tries this
  // too.
  bool read_from_cache(const DiskRequest& request);

  void set_policy(std::unique_ptr<DispatchPolicy> policy);  // the new one takes over what is waiting
  void set_speed(Speed speed);                              // for DiskLoad::modelled
  void pause(bool paused);                                  // nothing starts meanwhile
  void hold_background(bool held);                          // no background request starts meanwhile

  // Fails all that is waiting, in flight or submitted later, without waiting for the disk.
  void abort(Error error);

  size_t queued() const;     // requests waiting or in flight
  size_t in_flight() const;  // operations on the disk, abandoned ones too
  DiskOffset head() const;   // where the last request submitted ends
  DiskLoad load() const;     // up to now, with the operations in flight

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace lull
