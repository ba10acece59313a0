#include "storage/format/record.h"

#include <algorithm>
#include <bit>

namespace lull {
namespace {

constexpr uint64_t kHeaderBytes = 64;
constexpr uint64_t kBytesPerSumByte = kSectorBytes / sizeof(uint32_t);

// Where the parts of a batch are. Format 1 has no sums, and nothing after its data.
struct Parts {
  Parts(const LogFormat& format, uint64_t records, uint64_t batch_bytes)
      : list(kHeaderBytes + (format.has_sums() ? batch_bytes / kBytesPerSumByte : 0)),
        list_bytes(records * ((format.has_sums() ? 22 : 14) + (6 * format.copies))),
        data(round_up(list + list_bytes, kSectorBytes)),
        end_bytes(format.has_sums() ? list_bytes + kHeaderBytes : 0) {}

  uint64_t list;
  uint64_t list_bytes;
  uint64_t data;
  uint64_t end_bytes;  // the list and the header again
};

// The salt keeps the sums of an earlier batch in this place from vouching for its data.
uint32_t salt_of(const LogFormat& format, uint64_t position, uint64_t sequence) {
  return static_cast<uint32_t>(checksum(Encoder().u64(position).u64(sequence).bytes(), format.seed));
}

uint32_t sector_sum(Bytes sector, uint64_t at, uint32_t salt) {
  return crc32c(sector) ^ (salt + static_cast<uint32_t>(at));
}

std::optional<std::vector<Record>> decode_list(const LogFormat& format, const BatchHeader& header,
                                               const Parts& parts, Bytes list) {
  Decoder in(list);
  std::vector<Record> records;
  uint64_t at = parts.data;
  while (records.size() < header.records && in.ok()) {
    Record record{.extent = ExtentId(in.u32()),
                  .copy = in.u8(),
                  .kind = static_cast<RecordKind>(in.u8()),
                  .offset = in.u32(),
                  .length = in.u32(),
                  .data_at = static_cast<uint32_t>(at)};
    for (size_t i = 0; i < format.copies; ++i)
      record.homes.push_back({.disk = DiskId(in.u16()), .slot = in.u32()});
    if (format.has_sums()) record.write = in.u64();
    at += record.data_bytes();
    in.require(record.copy < format.copies && record.kind <= RecordKind::zeros && record.length > 0 &&
               round_up(at, kSectorBytes) + parts.end_bytes <= header.bytes);
    records.push_back(std::move(record));
  }
  return in.ok() ? std::optional(std::move(records)) : std::nullopt;
}

}  // namespace

uint64_t batch_bytes(const LogFormat& format, size_t records, uint64_t data_bytes) {
  for (uint64_t bytes = 0;;) {  // the sums grow with the batch
    const Parts parts(format, records, bytes);
    const uint64_t needed = parts.data + round_up(data_bytes, kSectorBytes) + parts.end_bytes;
    if (needed <= bytes) return bytes;
    bytes = round_up(needed, kPageBytes);
  }
}

void encode_batch(const LogFormat& format, const BatchHeader& header, std::span<Record> records,
                  std::span<const Buffer> data, const Buffer& out) {
  const Parts parts(format, records.size(), header.bytes);
  uint64_t end = parts.data;
  for (Record& record : records) {
    record.data_at = static_cast<uint32_t>(end);
    end += record.data_bytes();
  }
  if (out.is_hollow()) return;

  out.slice(0, parts.data).clear();
  out.slice(end, out.size() - end).clear();
  Encoder list;
  for (size_t i = 0; i < records.size(); ++i) {
    const Record& record = records[i];
    list.u32(record.extent).u8(record.copy).u8(static_cast<uint8_t>(record.kind));
    list.u32(record.offset).u32(record.length);
    for (const Home& home : record.homes) list.u16(home.disk).u32(home.slot);
    if (format.has_sums()) list.u64(record.write);
    if (record.kind == RecordKind::data) out.slice(record.data_at, record.length).copy_from(data[i]);
  }
  const std::span<std::byte> batch = out.bytes();
  list.copy_to(batch.subspan(parts.list));

  Encoder head;
  head.u64(0).u64(header.position).u64(header.nonce).u64(header.sequence).u64(header.settled_sequence);
  head.u64(header.flushed_position).u32(header.bytes).u32(header.records);
  head.u64(checksum(format.has_sums() ? list.bytes() : batch.subspan(kHeaderBytes), format.seed));
  head.copy_to(batch);
  seal(batch.first(kHeaderBytes), format.seed);
  if (!format.has_sums()) return;

  const uint32_t salt = salt_of(format, header.position, header.sequence);
  for (uint64_t at = parts.data; at < end; at += kSectorBytes)
    store_u32(sector_sum(batch.subspan(at, kSectorBytes), at, salt), batch.subspan(sums_of({at, at}).from));
  list.copy_to(batch.last(parts.end_bytes));
  std::ranges::copy(batch.first(kHeaderBytes), batch.last(kHeaderBytes).begin());
}

std::optional<BatchHeader> decode_batch_header(const LogFormat& format, Bytes start) {
  if (start.size() < kHeaderBytes || !is_sealed(start.first(kHeaderBytes), format.seed)) return std::nullopt;
  Decoder in(start.subspan(kSealBytes));
  const BatchHeader header{.position = in.u64(),
                           .nonce = in.u64(),
                           .sequence = in.u64(),
                           .settled_sequence = in.u64(),
                           .flushed_position = in.u64(),
                           .bytes = in.u32(),
                           .records = in.u32(),
                           .checksum = in.u64()};
  const Parts parts(format, header.records, header.bytes);
  const bool sound = header.bytes >= kPageBytes && header.bytes <= kMaxBatchBytes &&
                     header.bytes % kPageBytes == 0 && header.sequence <= kMaxSequence &&
                     parts.data + parts.end_bytes <= header.bytes;
  return sound ? std::optional(header) : std::nullopt;
}

std::optional<BatchHeader> decode_batch_trailer(const LogFormat& format, Bytes last_page) {
  return format.has_sums() ? decode_batch_header(format, last_page.last(kHeaderBytes)) : std::nullopt;
}

Ranges ends_of_batch(Range place) {
  Ranges ends({place.from, place.from + kPageBytes});
  ends.add({place.to - kPageBytes, place.to});
  return ends;
}

bool resembles_batch_header(Bytes start, uint64_t position, uint64_t nonce) {
  Decoder in(start.subspan(kSealBytes));
  const bool same_position = in.u64() == position && position > 0;  // blank pages have zero there
  return same_position || std::popcount(in.u64() ^ nonce) <= 8;
}

std::optional<std::vector<Record>> decode_records(const LogFormat& format, const BatchHeader& header,
                                                  Bytes batch) {
  if (batch.size() != header.bytes) return std::nullopt;
  const Parts parts(format, header.records, header.bytes);
  const Bytes front = batch.subspan(parts.list, parts.list_bytes);
  if (header.checksum == checksum(format.has_sums() ? front : batch.subspan(kHeaderBytes), format.seed))
    return decode_list(format, header, parts, front);
  if (!format.has_sums()) return std::nullopt;
  const Bytes back = batch.last(parts.end_bytes).first(parts.list_bytes);
  if (header.checksum != checksum(back, format.seed)) return std::nullopt;
  return decode_list(format, header, parts, back);
}

Range sectors_around(Range in_batch) {
  return {round_down(in_batch.from, kSectorBytes), round_up(in_batch.to, kSectorBytes)};
}

Range sums_of(Range sectors) {
  return {kHeaderBytes + (sectors.from / kBytesPerSumByte), kHeaderBytes + (sectors.to / kBytesPerSumByte)};
}

Ranges find_bad_sectors(const LogFormat& format, uint64_t position, uint64_t sequence, Range sectors,
                        Bytes data, Bytes sums) {
  const uint32_t salt = salt_of(format, position, sequence);
  Ranges bad;
  for (uint64_t done = 0; done < sectors.length(); done += kSectorBytes) {
    const uint64_t at = sectors.from + done;
    if (sector_sum(data.subspan(done, kSectorBytes), at, salt) !=
        load_u32(sums.subspan(done / kBytesPerSumByte)))
      bad.add({at, at + kSectorBytes});
  }
  return bad;
}

IndexEntry IndexEntry::of(const Record& record, CopyKey key, DiskId host, const BatchHeader& batch) {
  return {.address = address_of(key, record.offset),
          .origin = (batch.sequence << 16) | host,
          .batch_page = static_cast<uint32_t>(batch.position / kPageBytes),
          .place = (static_cast<uint32_t>(record.kind) << kKindShift) | record.data_at,
          .length = record.length};
}

IndexEntry IndexEntry::clipped(uint64_t from_address, uint64_t to_address) const {
  IndexEntry part = *this;
  part.address = from_address > address ? from_address : address;
  part.length = static_cast<uint32_t>(std::min(to_address, end()) - part.address);
  if (kind() == RecordKind::data) part.place += static_cast<uint32_t>(part.address - address);
  return part;
}

}  // namespace lull
