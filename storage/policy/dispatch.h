// Dispatch policies: which request a disk serves next.
#pragma once

#include <vector>

#include "storage/base/types.h"

namespace lull {

// A read or a write in a disk's queue. Zeroing counts as writing; flushes bypass the policy.
struct QueuedIo {
  bool is_write = false;
  bool background = false;  // replay, resync and the like: low priority, but it may not starve
  ClientId client;
  DiskOffset offset;
  uint64_t length = 0;
  Time arrived{};

  DiskOffset end() const { return offset + length; }
};

struct DispatchChoice {
  // To start now, as one operation: in one direction, each beginning where the one before ends.
  std::vector<const QueuedIo*> batch;
  // To read beyond the batch's end, or with an empty batch from the head on. The queue may read less.
  uint64_t read_ahead_bytes = 0;
  Time ask_again = kNever;  // with neither: keep the disk free until then, or a new arrival
};

// One for each disk whose seeks matter; the other disks get their requests as they come.
class DispatchPolicy {
 public:
  virtual ~DispatchPolicy() = default;

  // `io` stays valid until it is finished.
  virtual void add(const QueuedIo& io) = 0;
  // The disk is free, and a request is waiting or the policy wants to read ahead. `choice` comes in empty.
  virtual void choose(Time now, DiskOffset head, DispatchChoice& choice) = 0;
  virtual bool wants_to_read_ahead(DiskOffset /*head*/) const { return false; }
  virtual void finished(const QueuedIo& /*io*/, Time /*now*/) {}
  // A read that was answered from read-ahead, and so was never added.
  virtual void read_ahead_hit(const QueuedIo& /*io*/) {}
  // A client waits for a flush.
  virtual void cut_staging_short() {}
};

// The part of a dispatch policy that sees writes before they have a disk. One for the volume.
class WriteTiering {
 public:
  virtual ~WriteTiering() = default;

  // Sees each client write once, in order. True sends it to a `log` disk, where it stays until space runs
  // low.
  virtual bool prefers_log(ClientId client, VolumeOffset offset, uint64_t length, Time now) = 0;
};

}  // namespace lull
