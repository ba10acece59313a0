// What one disk's read cache holds and where, in memory. It hands out room, and takes it back a segment at a
// time, oldest first within each kind. Lines never overlap. It does no I/O.
#pragma once

#include <array>
#include <deque>
#include <memory>

#include "storage/format/cache_image.h"

namespace lull {

class LineIndex {
 public:
  explicit LineIndex(const CacheLayout& layout);
  ~LineIndex();

  uint64_t cached_bytes() const { return cached_bytes_; }
  uint64_t memory_bytes() const;
  uint64_t room_ahead() const;  // that all slow readers together may count on

  // In address order. The first is cut to the sectors that the range touches.
  std::vector<CacheLine> find(Range range) const;
  std::vector<CacheLine> first_from(uint64_t address, size_t most) const;
  Keep keep_of(const CacheLine& line) const { return segments_[line.segment].keep; }
  bool is_ageing(const CacheLine& line) const;  // it should be stored again if it is to last

  // Room for `bytes` of a line, unless that would take a segment which is being written. The segment counts
  // as being written until end_write.
  std::optional<CacheLine> begin_write(Keep keep, uint64_t bytes);
  void end_write(const CacheLine& line) { --segments_[line.segment].writes; }
  void insert(const CacheLine& line);  // over whatever is there; ignored if its segment is free
  bool erase(Range range);             // the sectors that it touches; true if there were any

  std::vector<CacheSegment> segments_in_use() const;
  void restore(CacheSegment segment);  // from an image, before any write

 private:
  struct Segment {
    bool in_use = false;
    Keep keep = Keep::lasting;
    uint32_t writes = 0;
    uint64_t serial = 0;
    uint64_t filled_bytes = 0;
    std::vector<uint64_t> addresses;  // where each line that was stored here began
  };
  struct Tree;

  const std::deque<uint32_t>& queue(Keep keep) const { return queues_[static_cast<size_t>(keep)]; }
  double share(Keep keep) const;
  bool is_over_limit() const;
  Keep choose_victim(Keep wanted) const;
  bool evict(Keep keep);
  bool open(Keep keep);

  CacheLayout layout_;
  std::unique_ptr<Tree> tree_;
  std::vector<Segment> segments_;
  std::array<std::deque<uint32_t>, kKeeps> queues_;  // the segments of each kind, oldest first
  uint32_t next_free_ = 0;                           // where the search begins
  size_t used_segments_ = 0;
  size_t stored_lines_ = 0;
  uint64_t cached_bytes_ = 0;
};

}  // namespace lull
