// Where a client's read or write comes in. It answers reads from the trims that were put off and from the
// read cache, passes the rest on, and keeps the cache in step. A hit does not count as a read of the hard
// disk.
#pragma once

#include "storage/cache/admission.h"
#include "storage/io/fetcher.h"
#include "storage/io/writer.h"

namespace lull {

class Front {
 public:
  Front(Runtime& runtime, const Members& members, const Table& table, const Policies& policies,
        ReadCache& cache, Trims& trims, Reader& reader, Writer& writer, Fetcher& fetcher);

  // The request lies within the volume, and lives until these end.
  Task<Error> read(Request& request) {
    return cache_.exists() || !trims_.empty() ? read_in_parts(request) : reader_.read(request);
  }
  Task<Error> write(const Request& request);
  // Carries out the trims whose disks have woken since the last call, or for which replay has made room.
  Task<> catch_up_on_trims(uint64_t replays);

  const CacheStats& stats() const { return stats_; }

 private:
  struct Reading;

  Task<Error> read_in_parts(Request& request);
  void plan_piece(Reading& reading, const Piece& piece, uint64_t before);
  Task<Error> read_cached(Reading& reading, ReadCache::Watch& watch, Piece piece, uint64_t before);
  Task<Error> read_stored(Request& request, Range part);
  void look_ahead(const Request& request, Admission::Run& run, bool missed);
  void count_hit(std::optional<DiskId> sleeper);
  Task<Error> carry_out(const Request& request, bool was_put_off);
  Task<Error> carry_out_trim(Range range);

  Runtime& runtime_;
  const Members& members_;
  const Table& table_;
  const Policies& policies_;
  ReadCache& cache_;
  Trims& trims_;
  Reader& reader_;
  Writer& writer_;
  Fetcher& fetcher_;
  Admission admission_;
  CacheStats stats_;
  std::map<DiskId, Time> spared_at_;  // the last hit that a sleeping disk would have been woken for
  uint64_t wake_ups_seen_ = 0;
};

}  // namespace lull
