#include "storage/format/cache_image.h"

#include <algorithm>
#include <bit>

namespace lull {
namespace {

constexpr uint64_t kLeastSegments = 8;
constexpr uint64_t kPreferredSegments = 256;
constexpr uint64_t kMostSegmentBytes = 16 * kMiB;
constexpr size_t kMostLines = 8'000'000;  // a terabyte of the longest, in under half a GiB of memory
constexpr uint64_t kMostCacheBytes = 4 * kTiB;

bool fits(const CacheLine& line, const CacheLayout& layout) {
  return line.segment < layout.segments && line.sectors > 0 && line.skipped + line.sectors <= line.stored &&
         line.stored * kSectorBytes <= kMaxLineBytes &&
         (line.page * kPageBytes) + (line.stored * kSectorBytes) <= layout.segment_bytes &&
         line.address % kSectorBytes == 0 && line.address >= line.skipped * kSectorBytes &&
         line.address < (uint64_t{1} << 60);
}

}  // namespace

CacheLayout lay_out_cache(const DiskAreas& areas, uint64_t most_bytes) {
  if (areas.slots > 0) return {};
  const uint64_t room = std::min({areas.last_label - areas.data, most_bytes, kMostCacheBytes});
  CacheLayout layout{.start = areas.data,
                     .segment_bytes = std::clamp(std::bit_floor(room / kPreferredSegments), 2 * kPageBytes,
                                                 kMostSegmentBytes),
                     .most_lines = std::min<size_t>(room / kPageBytes, kMostLines)};
  const uint64_t entries = layout.most_lines + (room / layout.segment_bytes);
  layout.image_bytes = ((entries / CachePage::kMostEntries) + 1) * kPageBytes;
  if (room < (2 * layout.image_bytes) + (kLeastSegments * layout.segment_bytes)) return {};
  layout.segments = static_cast<uint32_t>((room - (2 * layout.image_bytes)) / layout.segment_bytes);
  return layout;
}

CacheLine CacheLine::clipped(Range range) const {
  CacheLine part = *this;
  part.address = range.from > address ? range.from : address;
  part.skipped += static_cast<uint16_t>((part.address - address) / kSectorBytes);
  part.sectors = static_cast<uint16_t>((std::min(range.to, end()) - part.address) / kSectorBytes);
  return part;
}

uint64_t cache_seed(const CacheLayout& layout, uint64_t nonce, uint64_t disk_uuid, uint32_t drops) {
  Encoder out;
  out.u64(layout.start.bytes).u64(layout.image_bytes).u64(layout.segment_bytes).u32(layout.segments);
  return checksum(out.u64(nonce).u32(drops).bytes(), disk_uuid);
}

void encode_cache_page(const CachePage& page, uint64_t seed, uint64_t number, std::span<std::byte> out) {
  Encoder fields;
  fields.u64(0).u8(page.last ? 1 : 0).u8(page.segments.size()).u8(page.lines.size());
  for (const CacheSegment& segment : page.segments)
    fields.u32(segment.number).u8(static_cast<uint8_t>(segment.keep));
  for (const CacheLine& line : page.lines) {
    fields.u64(line.address).u64(line.sum).u32(line.segment);
    fields.u16(line.page).u16(line.stored).u16(line.skipped).u16(line.sectors);
  }
  std::ranges::fill(out, std::byte{0});
  fields.copy_to(out);
  seal(out, seed + number);
}

std::optional<CachePage> decode_cache_page(Bytes bytes, const CacheLayout& layout, uint64_t seed,
                                           uint64_t number) {
  if (!is_sealed(bytes, seed + number)) return std::nullopt;
  Decoder in(bytes.subspan(kSealBytes));
  CachePage page{.last = in.u8() != 0};
  page.segments.resize(in.u8());
  page.lines.resize(in.u8());
  for (CacheSegment& segment : page.segments) {
    segment = {.number = in.u32(), .keep = static_cast<Keep>(in.u8())};
    in.require(segment.number < layout.segments && segment.keep <= Keep::ahead);
  }
  for (CacheLine& line : page.lines) {
    line = {.address = in.u64(),
            .sum = in.u64(),
            .segment = in.u32(),
            .page = in.u16(),
            .stored = in.u16(),
            .skipped = in.u16(),
            .sectors = in.u16()};
    in.require(fits(line, layout));
  }
  return in.ok() ? std::optional(std::move(page)) : std::nullopt;
}

}  // namespace lull
