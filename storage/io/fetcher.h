// Reads into the cache what clients have not asked for yet: the next stretch of a slow reader, and what lies
// around a miss. Only the first may wake a disk. The second waits until the disks have answered their
// clients.
#pragma once

#include <deque>

#include "storage/cache/read_cache.h"
#include "storage/io/reader.h"

namespace lull {

class Fetcher {
 public:
  Fetcher(Runtime& runtime, Members& members, const Table& table, ReadCache& cache, Reader& reader)
      : runtime_(runtime),
        members_(members),
        table_(table),
        cache_(cache),
        reader_(reader),
        poked_(runtime.loop()) {}

  Task<> run();  // until the volume stops or fails
  void poke() { poked_.notify(); }

  void fetch_ahead(Range in_volume);
  void fetch_around(VolumeOffset miss, uint64_t cache_bytes);
  void begin_miss() { ++misses_; }
  void end_miss();  // it has been answered

 private:
  Task<> take_step(std::deque<Range>& queue, Keep keep);
  Task<bool> fetch(Piece piece, Keep keep);

  Runtime& runtime_;
  Members& members_;
  const Table& table_;
  ReadCache& cache_;
  Reader& reader_;
  Signal poked_;
  std::deque<Range> ahead_;
  std::deque<Range> around_;  // the latest first
  size_t misses_ = 0;         // that are waiting for their disks
  Time last_miss_{};
};

}  // namespace lull
