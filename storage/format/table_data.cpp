#include "storage/format/table_data.h"

#include <algorithm>
#include <bit>
#include <set>

#include "storage/format/sum_page.h"

namespace lull {
namespace {

enum Tag : uint8_t {
  kHeader = 1,
  kDisk,
  kExtent,
  kIndexEntry,
  kMoreAreas,
  kErased,
  kUndo,
  kFirstOptional = 128,
  kMarkList = 128,
  kSavedCache
};

constexpr uint64_t kMaxChunkBytes = kMiB;
constexpr uint64_t kMaxVolumeBytes = kMaxExtents * kMaxExtentBytes;

template <class... Flags>
uint64_t bits(Flags... flags) {
  uint64_t value = 0;
  unsigned shift = 0;
  ((value |= uint64_t{flags} << shift++), ...);
  return value;
}

TableHeader decode_header_fields(Decoder& in) {
  TableHeader header{.name = in.text(), .layout = in.text(), .copies = in.u8(), .stripe_sets = in.u16()};
  const uint8_t flags = in.u8();
  header.format = (flags & 4) != 0 ? 2 : 1;
  header.checksums = (flags & 8) != 0;
  header.sealing = (flags & 16) != 0;
  header.scrub_is_patient = (flags & 32) != 0;
  header.elastic = (flags & 1) != 0;
  header.clean = (flags & 2) != 0;
  header.extent_bytes = in.u32();
  header.size_bytes = in.u64();
  header.table_bytes = in.u64();
  header.last_sequence = in.u64();
  header.settled_sequence = in.u64();
  if (const uint32_t next = in.u32(); next != kNoExtent) header.scrub_next = ExtentId(next);
  if (const size_t disk = header.format > 1 ? in.u16() : kMaxDisks; disk < kMaxDisks)
    header.scrub_disk = DiskId(disk);
  if ((flags & 64) != 0) {
    header.parities = header.copies - 1;
    header.journal_bytes = in.u32();
    header.most_ranges = in.u16();
  }
  return header;
}

void decode_header(Decoder& in, TableData& data) {
  const TableHeader header = decode_header_fields(in);

  in.require(header.copies >= 1 && header.copies <= kMaxCopies && std::has_single_bit(header.extent_bytes) &&
             header.extent_bytes >= kMinExtentBytes && header.extent_bytes <= kMaxExtentBytes &&
             header.size_bytes > 0 && header.size_bytes <= kMaxVolumeBytes &&
             header.last_sequence <= kMaxSequence &&
             (data.extents.empty() ||
              (header.copies == data.header.copies && header.parities == data.header.parities)) &&
             header.table_bytes == data.header.table_bytes);
  in.require(in.ok() && header.extent_count() <= kMaxExtents &&
             header.extent_count() >= data.extents.size() &&
             encoded_bytes(header, 0, header.extent_count()) <= header.table_bytes);
  if (!in.ok()) return;
  data.header = header;
  data.extents.resize(header.extent_count());
  data.copies.resize(header.extent_count() * header.copies);
}

void decode_disk(Decoder& in, TableData& data) {
  const size_t disk = in.u16();
  DiskEntry entry{.uuid = in.u64(), .name = in.text(), .path = in.text(), .model = in.text()};
  entry.role = in.u8() == 0 ? Role::data : Role::log;
  entry.position = in.u16();
  entry.group = in.u16();
  entry.areas = decode_areas(in);
  const uint8_t standing = in.u8();
  entry.standing = static_cast<Standing>(standing);
  entry.drops = in.u32();
  entry.stamp = {.count = in.u64(), .salt = in.u64()};
  const uint8_t flags = in.u8();
  entry.joined_online = (flags & 1) != 0;
  entry.leaving = (flags & 2) != 0;
  entry.lagging = (flags & 4) != 0;
  entry.log_tail = in.u64();
  entry.log_fence = in.u64();
  entry.log_nonce = in.u64();
  for (size_t left = in.u16(); left > 0 && in.ok(); --left) entry.guests.emplace_back(in.u16());

  in.require(standing <= static_cast<uint8_t>(Standing::removed) && disk <= data.disks.size() &&
             disk < kMaxDisks);
  if (!in.ok()) return;
  data.disks.resize(std::max(data.disks.size(), disk + 1));
  data.disks[disk] = std::move(entry);
}

void decode_more_areas(Decoder& in, TableData& data) {
  const size_t disk = in.u16();
  in.require(disk < data.disks.size());
  if (!in.ok()) return;
  decode_more(in, data.disks[disk].areas);
  data.disks[disk].scrubbed = in.u32();
}

Ranges decode_ranges(Decoder& in, size_t count) {
  Ranges ranges;
  for (; count > 0 && in.ok(); --count) {
    const Range range{in.u64(), in.u64()};
    in.require(ranges.hull().to <= range.from && range.from < range.to && range.to <= kEverything.to);
    if (in.ok()) ranges.add(range);
  }
  return ranges;
}

void decode_erased(Decoder& in, TableData& data) {
  const size_t disk = in.u16();
  in.require(disk < data.disks.size() && data.header.parities > 0);
  if (in.ok()) data.disks[disk].erased = decode_ranges(in, in.u16());
}

void decode_saved_cache(Bytes entry, TableHeader& header) {
  Decoder in(entry);
  header.cache_nonce = in.u64();
  header.cache_sequence = in.u64();
}

bool decode_marks(Bytes entry, TableData& data) {
  Decoder in(entry);
  const size_t mark = in.u8();
  if (mark >= kMarks) return true;
  data.mark_lists[mark] =
      decode_ranges(in, divide_up(std::max<size_t>(entry.size(), 1) - 1, kEncodedRangeBytes));
  return in.ok();
}

void decode_extent(Decoder& in, TableData& data) {
  const size_t extent = in.u32();
  const uint8_t flags = in.u8();
  in.require(extent < data.extents.size());
  if (!in.ok()) return;
  data.extents[extent] = {
      .placed = (flags & 1) != 0, .dirty = (flags & 2) != 0, .as_cached = (flags & 4) != 0};
  for (size_t i = 0; i < data.header.copies; ++i) {
    Copy& copy = data.copies[(extent * data.header.copies) + i];
    const bool is_whole = i == 0 || data.header.parities == 0;
    copy = data.copies[extent * data.header.copies];
    if (is_whole) copy.filled = in.u64();
    copy.retired = in.u64();
    if (is_whole) copy.slot = in.u32();
    copy.disk = DiskId(in.u16());
    copy.stale = in.u8() != 0;
  }
}

bool disk_is_consistent(const TableData& data, const DiskEntry& disk) {
  const auto exists = [&](DiskId other) { return other < data.disks.size(); };
  const DiskAreas& areas = disk.areas;
  const TableHeader& header = data.header;
  const DiskOffset slots_end =
      areas.sums_bytes > 0 && areas.sums >= areas.data ? areas.sums : areas.last_label;
  const uint64_t blocks = areas.slots * (header.extent_bytes / header.block_bytes());
  return areas.slots <= kMaxExtents && areas.slots <= (slots_end - areas.data) / header.extent_bytes &&
         (areas.sums_bytes == 0 || (header.checksums && areas.sums_bytes >= sum_area_bytes(blocks))) &&
         areas.table_bytes == data.header.table_bytes && areas.log_bytes >= kLeastLogBytes &&
         areas.log_bytes <= kMaxLogBytes && disk.name.size() <= kMaxNameBytes &&
         std::ranges::all_of(disk.guests, exists) && disk.log_tail % kPageBytes == 0 &&
         disk.log_fence % kPageBytes == 0 &&
         (disk.log_fence <= disk.log_tail || disk.log_fence - disk.log_tail <= areas.log_bytes);
}

bool copies_are_consistent(const TableData& data) {
  std::vector<std::vector<bool>> taken(data.disks.size());
  for (size_t i = 0; i < data.copies.size(); ++i) {
    const Copy& copy = data.copies[i];
    if (!data.extents[i / data.header.copies].placed) continue;
    if (copy.disk >= data.disks.size() || copy.slot >= data.disks[copy.disk].areas.slots) return false;
    for (size_t earlier = round_down(i, data.header.copies); earlier < i; ++earlier) {
      if (data.copies[earlier].disk == copy.disk) return false;
    }
    std::vector<bool>& slots = taken[copy.disk];
    if (slots.size() <= copy.slot) slots.resize(copy.slot + size_t{1});
    if (slots[copy.slot]) return false;
    slots[copy.slot] = true;
  }
  return true;
}

bool index_entry_is_consistent(const TableData& data, const IndexEntry& entry) {
  return entry.key() < data.copies.size() && data.extents[entry.key() / data.header.copies].placed &&
         entry.host() < data.disks.size() && entry.length > 0 &&
         entry.offset() + entry.length <= data.header.extent_bytes && entry.kind() <= RecordKind::zeros;
}

bool marks_are_consistent(const TableData& data) {
  const auto is_in_a_copy = [&](Range range) {
    const IndexEntry start{.address = range.from};
    return range.from < IndexEntry::address_of(CopyKey(data.copies.size()), 0) &&
           data.extents[start.key() / data.header.copies].placed &&
           start.offset() + range.length() <= data.header.extent_bytes;
  };
  return std::ranges::all_of(data.marks(Mark::missing), is_in_a_copy) &&
         std::ranges::all_of(data.marks(Mark::behind), is_in_a_copy);
}

}  // namespace

uint64_t TableHeader::chunk_bytes() const {
  return stripe_sets > 1 ? std::min(extent_bytes, kMaxChunkBytes) : extent_bytes;
}

size_t TableHeader::extent_count() const {
  return round_up(divide_up(size_bytes, extent_bytes), std::max<uint64_t>(stripe_sets, 1));
}

void encode_header(Encoder& out, const TableHeader& header) {
  out.u8(kHeader).text(header.name).text(header.layout).u8(header.copies).u16(header.stripe_sets);
  out.u8(bits(header.elastic, header.clean, header.format > 1, header.checksums, header.sealing,
              header.scrub_is_patient, header.parities > 0));
  out.u32(header.extent_bytes).u64(header.size_bytes);
  out.u64(header.table_bytes).u64(header.last_sequence).u64(header.settled_sequence);
  out.u32(header.scrub_next ? *header.scrub_next : size_t{kNoExtent});
  if (header.format > 1) out.u16(header.scrub_disk ? *header.scrub_disk : size_t{UINT16_MAX});
  if (header.parities > 0) out.u32(header.journal_bytes).u16(header.most_ranges);
  if (header.undo.is_pending()) encode(out.u8(kUndo), header.undo);
  if (header.cache_nonce != 0) out.u8(kSavedCache).u32(16).u64(header.cache_nonce).u64(header.cache_sequence);
}

void encode_disk(Encoder& out, DiskId disk, const DiskEntry& entry) {
  out.u8(kDisk).u16(disk).u64(entry.uuid).text(entry.name).text(entry.path).text(entry.model);
  out.u8(bits(entry.role == Role::log)).u16(entry.position).u16(entry.group);
  encode(out, entry.areas);
  out.u8(static_cast<uint8_t>(entry.standing)).u32(entry.drops).u64(entry.stamp.count).u64(entry.stamp.salt);
  out.u8(bits(entry.joined_online, entry.leaving, entry.lagging));
  out.u64(entry.log_tail).u64(entry.log_fence).u64(entry.log_nonce).u16(entry.guests.size());
  for (const DiskId guest : entry.guests) out.u16(guest);
  if (entry.areas.format() == 1) return;
  encode_more(out.u8(kMoreAreas).u16(disk), entry.areas);
  out.u32(entry.scrubbed);
  if (entry.erased.empty()) return;
  out.u8(kErased).u16(disk).u16(entry.erased.size());
  for (const Range range : entry.erased) out.u64(range.from).u64(range.to);
}

void encode_extent(Encoder& out, ExtentId extent, const TableData& data) {
  const ExtentFlags flags = data.extents[extent];
  out.u8(kExtent).u32(extent).u8(bits(flags.placed, flags.dirty, flags.as_cached));
  for (size_t i = 0; i < data.header.copies; ++i) {
    const Copy& copy = data.copies[(extent * data.header.copies) + i];
    if (i == 0 || data.header.parities == 0) {
      out.u64(copy.filled).u64(copy.retired).u32(copy.slot);
    } else {
      out.u64(copy.retired);
    }
    out.u16(copy.disk).u8(bits(copy.stale));
  }
}

void encode_index_entry(Encoder& out, const IndexEntry& entry) {
  out.u8(kIndexEntry)
      .u64(entry.address)
      .u64(entry.origin)
      .u32(entry.batch_page)
      .u32(entry.place)
      .u32(entry.length);
}

void encode_marks(Encoder& out, Mark mark, const Ranges& ranges) {
  out.u8(kMarkList).u32(1 + (ranges.size() * kEncodedRangeBytes)).u8(static_cast<uint8_t>(mark));
  for (const Range range : ranges) out.u64(range.from).u64(range.to);
}

uint64_t peek_table_bytes(Bytes entries) {
  Decoder in(entries);
  in.require(in.u8() == kHeader);
  const TableHeader header = decode_header_fields(in);
  return in.ok() ? header.table_bytes : 0;
}

LogFormat log_format(const TableHeader& header, const DiskEntry& host) {
  return {.version = header.format, .copies = header.copies, .seed = host.uuid};
}

uint64_t encoded_bytes(const TableHeader& header, size_t disks, size_t extents) {
  constexpr uint64_t kHeaderBytes = 512;
  constexpr uint64_t kDiskBytes = 200 + kMaxNameBytes + kMaxPathBytes;
  const uint64_t extent_bytes = 6 + (23 * (header.copies - header.parities)) + (11 * header.parities);
  const uint64_t parity_bytes =
      header.parities == 0
          ? 0
          : kEncodedUndoBytes + (header.most_ranges * (kEncodedUndoRowBytes + (disks * kEncodedRangeBytes)));
  return kHeaderBytes + parity_bytes + (disks * (kDiskBytes + (2 * disks))) + (extents * extent_bytes);
}

bool apply_entries(Bytes entries, TableData& data) {
  Decoder in(entries);
  while (in.more()) {
    switch (const uint8_t tag = in.u8()) {
      case kHeader: decode_header(in, data); break;
      case kDisk: decode_disk(in, data); break;
      case kExtent: decode_extent(in, data); break;
      case kMoreAreas: decode_more_areas(in, data); break;
      case kErased: decode_erased(in, data); break;
      case kUndo:
        data.header.undo = decode_undo(in);
        in.require(data.header.parities > 0 && data.header.undo.is_pending());
        break;
      case kMarkList: in.require(decode_marks(in.take(in.u32()), data)); break;
      case kSavedCache: decode_saved_cache(in.take(in.u32()), data.header); break;
      case kIndexEntry:
        data.index.push_back({.address = in.u64(),
                              .origin = in.u64(),
                              .batch_page = in.u32(),
                              .place = in.u32(),
                              .length = in.u32()});
        break;
      default:
        if (tag < kFirstOptional) return false;
        in.take(in.u32());
    }
  }
  return in.ok();
}

bool is_consistent(const TableData& data) {
  if (data.extents.empty() || data.disks.empty() || !marks_are_consistent(data)) return false;
  if (data.header.scrub_disk && *data.header.scrub_disk >= data.disks.size()) return false;
  if (data.header.scrub_next && *data.header.scrub_next > data.extents.size()) return false;
  if (!std::ranges::all_of(data.disks, [&](const auto& disk) { return disk_is_consistent(data, disk); })) {
    return false;
  }
  std::set<uint64_t> uuids;
  for (const DiskEntry& disk : data.disks) {
    if (!uuids.insert(disk.uuid).second) return false;
  }
  if (!(data.header.parities > 0 ? parity_is_consistent(data) : copies_are_consistent(data))) return false;
  return std::ranges::all_of(data.index,
                             [&](const auto& entry) { return index_entry_is_consistent(data, entry); });
}

}  // namespace lull
