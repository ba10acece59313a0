// Clients' writes and zeroes. Each copy of each piece goes its own way, home or to a log, in the order of
// its range lock.
#pragma once

#include "storage/api/status.h"
#include "storage/base/sync.h"
#include "storage/io/runs.h"
#include "storage/table/geometry.h"
#include "storage/volume/volume.h"

namespace lull {

class Writer {
 public:
  explicit Writer(Engine& engine);

  Task<Error> write(const Request& request);

  InFlight& in_flight() { return in_flight_; }
  // Those still on their way to a disk that is changing speed, though the client has its answer.
  InFlight& deferred() { return deferred_; }

 private:
  struct Change {
    RecordKind kind = RecordKind::data;
    Piece piece;
    Buffer data;
    Cause cause;
    uint64_t run_bytes = 0;
    bool tiered = false;
  };

  bool is_untouched(ExtentId extent) const;
  bool reads_as_hole(CopyKey key, const Piece& piece) const;

  Task<Error> write_piece(Change change);
  Task<> defer(Task<Error> write, uint64_t bytes);
  Task<Error> write_copy(Change change, CopyKey key);
  Task<Error> skip(CopyKey key);
  Task<> give_up(ExtentId extent);

  Task<Error> write_log(const Change& change, CopyKey key, DiskId host);
  Task<Error> write_home(const Change& change, CopyKey key);
  Task<Error> zero_home(const Change& change, CopyKey key, uint64_t granules);
  Task<Error> empty_granules(const Change& change, CopyKey key);

  Engine& engine_;
  Runs runs_;
  Semaphore copies_in_flight_;
  InFlight in_flight_;
  InFlight deferred_;
  uint64_t deferred_bytes_ = 0;
};

}  // namespace lull
