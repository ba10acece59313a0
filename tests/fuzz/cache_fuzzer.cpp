// Reads any bytes as a page of the read cache's saved index. What comes of it lies within the cache, reads
// the same when it is written again, and leaves an index that can go on taking lines.
#include <algorithm>

#include "storage/base/error.h"
#include "storage/cache/line_index.h"
#include "storage/format/codec.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace lull;
  constexpr uint64_t kSeed = 7;
  const CacheLayout layout = lay_out_cache({.last_label = {256 * kKiB}});
  std::array<std::byte, kPageBytes> bytes{};
  std::ranges::copy(std::as_bytes(std::span(data, std::min(size, bytes.size() - kSealBytes))),
                    bytes.begin() + kSealBytes);
  seal(bytes, kSeed);
  const std::optional<CachePage> page = decode_cache_page(bytes, layout, kSeed, 0);
  if (!page) return 0;

  encode_cache_page(*page, kSeed, 0, bytes);
  const std::optional<CachePage> again = decode_cache_page(bytes, layout, kSeed, 0);
  ensure(again && std::ranges::equal(std::as_bytes(std::span(again->lines)),
                                     std::as_bytes(std::span(page->lines))),
         "lines read as they were written");

  LineIndex index(layout);
  for (const CacheSegment segment : page->segments) index.restore(segment);
  for (const CacheLine& line : page->lines) index.insert(line);
  for (uint32_t count = 0; count < 2 * layout.segments; ++count) {
    if (const std::optional<CacheLine> line = index.begin_write(Keep::lasting, kPageBytes))
      index.end_write(*line);
  }
  uint64_t end = 0;
  uint64_t cached_bytes = 0;
  for (const CacheLine& line : index.first_from(0, SIZE_MAX)) {
    ensure(line.address >= end && line.segment < layout.segments, "lines lie apart, and within the cache");
    end = line.end();
    cached_bytes += end - line.address;
  }
  ensure(cached_bytes == index.cached_bytes(), "the index knows how much it holds");
  return 0;
}
