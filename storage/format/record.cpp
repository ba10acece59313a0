#include "storage/format/record.h"

#include <algorithm>

namespace lull {
namespace {

constexpr uint64_t kHeaderBytes = 64;
constexpr uint64_t kDataAlignment = 512;

uint64_t data_start(size_t records, size_t copies) {
  return round_up(kHeaderBytes + (records * (14 + (6 * copies))), kDataAlignment);
}

}  // namespace

uint64_t batch_bytes(size_t records, size_t copies, uint64_t data_bytes) {
  return round_up(data_start(records, copies) + data_bytes, kPageBytes);
}

void encode_batch(const BatchHeader& header, std::span<Record> records, std::span<const Buffer> data,
                  uint64_t seed, const Buffer& out) {
  const uint64_t start = data_start(records.size(), records.front().homes.size());
  uint64_t at = start;
  for (Record& record : records) {
    record.data_at = static_cast<uint32_t>(at);
    at += record.data_bytes();
  }
  if (out.is_hollow()) return;

  out.slice(0, start).clear();
  out.slice(at, out.size() - at).clear();
  Encoder list;
  for (size_t i = 0; i < records.size(); ++i) {
    const Record& record = records[i];
    list.u32(record.extent).u8(record.copy).u8(static_cast<uint8_t>(record.kind));
    list.u32(record.offset).u32(record.length);
    for (const Home& home : record.homes) list.u16(home.disk).u32(home.slot);
    if (record.kind == RecordKind::data) out.slice(record.data_at, record.length).copy_from(data[i]);
  }
  const std::span<std::byte> body = out.bytes().subspan(kHeaderBytes);
  list.copy_to(body);

  Encoder head;
  head.u64(0).u64(header.position).u64(header.nonce).u64(header.sequence).u64(header.settled_sequence);
  head.u64(header.flushed_position).u32(header.bytes).u32(header.records).u64(checksum(body, seed));
  head.copy_to(out.bytes());
  seal(out.bytes().first(kHeaderBytes), seed);
}

std::optional<BatchHeader> decode_batch_header(Bytes first_page, uint64_t seed) {
  if (first_page.size() < kHeaderBytes || !is_sealed(first_page.first(kHeaderBytes), seed))
    return std::nullopt;
  Decoder in(first_page.subspan(kSealBytes));
  const BatchHeader header{.position = in.u64(),
                           .nonce = in.u64(),
                           .sequence = in.u64(),
                           .settled_sequence = in.u64(),
                           .flushed_position = in.u64(),
                           .bytes = in.u32(),
                           .records = in.u32()};
  const bool sound = header.bytes >= kPageBytes && header.bytes <= kMaxBatchBytes &&
                     header.bytes % kPageBytes == 0 && header.sequence <= kMaxSequence;
  return sound ? std::optional(header) : std::nullopt;
}

std::optional<std::vector<Record>> decode_records(const BatchHeader& header, Bytes batch, size_t copies,
                                                  uint64_t seed) {
  Decoder in(batch);
  in.take(kHeaderBytes - sizeof(uint64_t));
  const uint64_t expected = in.u64();
  if (batch.size() != header.bytes || expected != checksum(batch.subspan(kHeaderBytes), seed))
    return std::nullopt;

  std::vector<Record> records;
  uint64_t at = data_start(header.records, copies);
  while (records.size() < header.records && in.ok()) {
    Record record{.extent = ExtentId(in.u32()),
                  .copy = in.u8(),
                  .kind = static_cast<RecordKind>(in.u8()),
                  .offset = in.u32(),
                  .length = in.u32(),
                  .data_at = static_cast<uint32_t>(at)};
    for (size_t i = 0; i < copies; ++i) record.homes.push_back({.disk = DiskId(in.u16()), .slot = in.u32()});
    at += record.data_bytes();
    in.require(record.copy < copies && record.kind <= RecordKind::zeros && record.length > 0 &&
               at <= batch.size());
    records.push_back(std::move(record));
  }
  return in.ok() ? std::optional(std::move(records)) : std::nullopt;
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
