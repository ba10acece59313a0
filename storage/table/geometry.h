// Arithmetic between volume offsets, extents and granules.
#pragma once

#include <algorithm>
#include <bit>

#include "storage/format/table_data.h"

namespace lull {

// A range within one extent.
struct Piece {
  ExtentId extent;
  uint64_t offset = 0;
  uint64_t length = 0;

  static Piece of(ExtentId extent, Range range) { return {extent, range.from, range.length()}; }
  uint64_t end() const { return offset + length; }
  Range range() const { return {offset, end()}; }
};

constexpr uint64_t kAllGranules = UINT64_MAX;

// A drive can write over an unreadable sector only as a whole.
Range pages_around(Range range);
Ranges pages_around(const Ranges& ranges);

class Geometry {
 public:
  explicit Geometry(const TableHeader& header)
      : extent_bytes_(header.extent_bytes),
        chunk_bytes_(header.chunk_bytes()),
        block_bytes_(header.checksums ? header.block_bytes() : 1),
        sets_(std::max<uint64_t>(header.stripe_sets, 1)) {}

  uint64_t extent_bytes() const { return extent_bytes_; }
  uint64_t chunk_bytes() const { return chunk_bytes_; }
  uint64_t granule_bytes() const { return extent_bytes_ / kGranules; }

  uint64_t block_bytes() const { return block_bytes_; }  // 1 in a volume without checksums

  // A block is read, checked and written as a whole.
  Range blocks_around(Range range) const {
    return {range.from & ~(block_bytes_ - 1), (range.to + block_bytes_ - 1) & ~(block_bytes_ - 1)};
  }
  Range blocks_within(Range range) const {
    const uint64_t from = blocks_around({0, range.from}).to;
    return {from, std::max(from, blocks_around({range.to, 0}).from)};
  }

  // The first piece of a range. Chunks go round the sets, and each set packs its chunks into extents.
  Piece piece_at(VolumeOffset offset, uint64_t length) const {
    const uint64_t chunk = offset.bytes / chunk_bytes_;
    const uint64_t in_chunk = offset.bytes % chunk_bytes_;
    const uint64_t in_set = (chunk / sets_ * chunk_bytes_) + in_chunk;
    return {.extent = ExtentId((in_set / extent_bytes_ * sets_) + (chunk % sets_)),
            .offset = in_set % extent_bytes_,
            .length = std::min(length, chunk_bytes_ - in_chunk)};
  }

  // Calls visit(piece, bytes before it) for each piece of a range.
  template <class Visit>
  void for_each_piece(VolumeOffset offset, uint64_t length, Visit visit) const {
    for (uint64_t done = 0; done < length;) {
      const Piece piece = piece_at(offset + done, length - done);
      visit(piece, done);
      done += piece.length;
    }
  }

  // Where ranges of an extent lie in the volume, and the other way round.
  Ranges to_volume(ExtentId extent, const Ranges& ranges) const;
  Ranges to_extent(ExtentId extent, const Ranges& in_volume) const;
  Range hull_in_volume(ExtentId extent) const {
    return {offset_of(extent, 0), offset_of(extent, extent_bytes_ - 1) + 1};
  }

  Piece whole(ExtentId extent) const { return {.extent = extent, .length = extent_bytes_}; }

  uint64_t granules_touched(uint64_t offset, uint64_t length) const {
    return mask(offset / granule_bytes(), divide_up(offset + length, granule_bytes()));
  }
  uint64_t granules_covered(uint64_t offset, uint64_t length) const {
    return mask(divide_up(offset, granule_bytes()), (offset + length) / granule_bytes());
  }

  uint64_t granules_touched(const Ranges& ranges) const;
  uint64_t granules_covered(const Ranges& ranges) const;
  Ranges ranges_of(uint64_t granules) const;

  // Calls visit(offset, length) for each run of the range that lies in the granules given.
  template <class Visit>
  void for_each_run(uint64_t granules, uint64_t offset, uint64_t length, Visit visit) const {
    for (granules &= granules_touched(offset, length); granules != 0;) {
      const auto first = static_cast<uint64_t>(std::countr_zero(granules));
      const uint64_t last = first + static_cast<uint64_t>(std::countr_one(granules >> first));
      const uint64_t from = std::max(offset, first * granule_bytes());
      const uint64_t to = std::min(offset + length, last * granule_bytes());
      if (from < to) visit(from, to - from);
      granules &= ~mask(first, last);
    }
  }

 private:
  uint64_t offset_of(ExtentId extent, uint64_t offset) const {
    const uint64_t in_set = (extent / sets_ * extent_bytes_) + offset;
    return (((in_set / chunk_bytes_ * sets_) + (extent % sets_)) * chunk_bytes_) + (in_set % chunk_bytes_);
  }
  static uint64_t mask(uint64_t first, uint64_t last) {
    return first < last ? (kAllGranules >> (kGranules - (last - first))) << first : 0;
  }

  uint64_t extent_bytes_;
  uint64_t chunk_bytes_;
  uint64_t block_bytes_;
  uint64_t sets_;
};

}  // namespace lull
