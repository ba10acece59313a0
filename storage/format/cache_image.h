// The read cache on a `log` disk: where its parts are, and the saved image of its index. See docs/format.md.
#pragma once

#include <optional>
#include <vector>

#include "storage/base/ranges.h"
#include "storage/format/label.h"

namespace lull {

constexpr uint64_t kMaxLineBytes = 128 * kKiB;

// Two places take turns to hold the image. The segments follow them, and are filled and freed as wholes.
struct CacheLayout {
  DiskOffset start;
  uint64_t image_bytes = 0;
  uint64_t segment_bytes = 0;
  uint32_t segments = 0;  // zero if the disk has no room for a cache
  size_t most_lines = 0;

  uint64_t bytes() const { return segments * segment_bytes; }
  DiskOffset image(uint64_t nonce) const { return start + ((nonce & 1) * image_bytes); }
  DiskOffset segment(uint32_t number) const { return start + ((2 * image_bytes) + (number * segment_bytes)); }
};

CacheLayout lay_out_cache(const DiskAreas& areas, uint64_t most_bytes = UINT64_MAX);

// Why data is in the cache, which decides what it may displace.
enum class Keep : uint8_t {
  lasting,  // small reads and writes, such as a file system's own records
  nearby,   // what lies around a miss, and short files
  ahead,    // of a slow reader
};
constexpr size_t kKeeps = 3;

// A line is a run of sectors that were stored together. This is the part of one that is still valid.
#pragma pack(push, 4)
struct CacheLine {
  uint64_t address = 0;  // the extent's number times its size, plus the offset in it
  uint64_t sum = 0;      // of all that was stored
  uint32_t segment = 0;
  uint16_t page = 0;     // where it was stored in the segment
  uint16_t stored = 0;   // these three are in sectors
  uint16_t skipped = 0;  // at its start
  uint16_t sectors = 0;

  uint64_t end() const { return address + (sectors * kSectorBytes); }
  CacheLine clipped(Range range) const;  // whose ends are whole sectors
};
#pragma pack(pop)

struct CacheSegment {
  uint32_t number = 0;
  Keep keep = Keep::lasting;
};

// One page of an image. The segments in use come first, oldest first, and then the lines in address order.
struct CachePage {
  static constexpr size_t kMostEntries = 145;

  bool is_full() const { return segments.size() + lines.size() == kMostEntries; }

  std::vector<CacheSegment> segments;
  std::vector<CacheLine> lines;
  bool last = false;
};

// What seals an image's pages. With any other nonce, layout or life of the disk, they do not count.
uint64_t cache_seed(const CacheLayout& layout, uint64_t nonce, uint64_t disk_uuid, uint32_t drops);
void encode_cache_page(const CachePage& page, uint64_t seed, uint64_t number, std::span<std::byte> out);
std::optional<CachePage> decode_cache_page(Bytes bytes, const CacheLayout& layout, uint64_t seed,
                                           uint64_t number);

}  // namespace lull
