// The read cache on one `log` disk: it stores lines, reads them back, and saves and loads their index.
//
// Each line has a checksum in the index, and one that does not match is a miss. So writes need no order and
// no flush, and a failed one costs only its line. Nothing here knows whether a line is still the volume's
// data.
#pragma once

#include <map>

#include "storage/base/allowance.h"
#include "storage/cache/line_index.h"
#include "storage/store/data_path.h"

namespace lull {

class CacheDisk {
 public:
  CacheDisk(Runtime& runtime, Members& members, const Table& table, DataPath& data, DiskId disk,
            const CacheLayout& layout);

  DiskId id() const { return disk_; }
  const CacheLayout& layout() const { return layout_; }
  LineIndex& index() { return index_; }
  const LineIndex& index() const { return index_; }
  uint64_t written_bytes() const { return written_bytes_; }
  double bytes_per_day() const { return wear_.per_day(); }

  bool is_at_hand() const;               // it may be used, and that wakes nothing
  bool accepts(Keep keep) const;         // it is at hand, and has wear to spare
  Task<> wait_for_room(uint64_t bytes);  // until that much more may be on its way to the disk
  void store(uint64_t address, const Buffer& data, Keep keep);  // its whole sectors, as far as there is room
  // `out` gets what lies from `address` on in the line. False if that cannot be had, and the line is then
  // gone.
  Task<bool> read(CacheLine line, uint64_t address, Buffer out, Cause cause);

  // `note` is told of each line that goes into the image, and `is_valid` asked about each that comes from it.
  Task<> save(uint64_t nonce, std::function<void(const CacheLine&)> note);
  Task<> load(uint64_t nonce, std::function<bool(const CacheLine&)> is_valid);

 private:
  DiskOffset place_of(const CacheLine& line) const {
    return layout_.segment(line.segment) + (line.page * kPageBytes);
  }
  uint64_t seed_of(uint64_t nonce) const;
  Task<> write_line(CacheLine line, Buffer bytes);
  Task<Error> write(DiskOffset offset, Buffer bytes);

  Runtime& runtime_;
  Members& members_;
  const Table& table_;
  DataPath& data_;
  DiskId disk_;
  CacheLayout layout_;
  LineIndex index_;
  Allowance wear_;
  uint64_t written_bytes_ = 0;
  std::map<DiskOffset, Buffer> unwritten_;
  uint64_t unwritten_bytes_ = 0;
  Signal written_;
  Time rests_until_{};  // after a write that failed
};

}  // namespace lull
