// A log is a run of batches, each a header, its records and their data. See docs/format.md.
#pragma once

#include <absl/container/inlined_vector.h>

#include <optional>
#include <vector>

#include "storage/base/buffer.h"
#include "storage/base/ranges.h"
#include "storage/base/types.h"
#include "storage/format/codec.h"

namespace lull {

constexpr uint64_t kMinLogBytes = 64 * kKiB;
constexpr uint64_t kLeastLogBytes = 32 * kKiB;  // that an upgrade leaves
constexpr uint64_t kMaxLogBytes = 8 * kTiB;
constexpr uint64_t kMaxBatchBytes = 4 * kMiB;
constexpr uint64_t kMaxSequence = (uint64_t{1} << 48) - 1;

enum class RecordKind : uint8_t {
  data,
  hole,   // zeros that need no space
  zeros,  // zeros that keep their space
};

struct Home {
  DiskId disk;
  uint32_t slot = 0;
};

// A write to one copy of an extent.
struct Record {
  ExtentId extent;
  uint8_t copy = 0;
  RecordKind kind = RecordKind::data;
  uint32_t offset = 0;
  uint32_t length = 0;
  absl::InlinedVector<Home, 2> homes;  // of every copy, so that a first write need not wait for the table
  uint64_t write = 0;    // numbers clients' writes since the start, and is the same for each copy
  uint32_t data_at = 0;  // from the start of the batch; worked out, not stored

  uint32_t data_bytes() const { return kind == RecordKind::data ? length : 0; }
};

struct BatchHeader {
  uint64_t position = 0;  // in the log; it never repeats, so an image of a batch is valid nowhere else
  uint64_t nonce = 0;
  uint64_t sequence = 0;          // orders batches across all logs
  uint64_t settled_sequence = 0;  // as in the table
  uint64_t flushed_position = 0;  // the log was durable up to here
  uint32_t bytes = 0;             // of the whole batch, in whole pages
  uint32_t records = 0;
  uint64_t checksum = 0;  // of the list of records; in format 1, of all that follows the header
};

// What it takes to read and write one disk's log.
struct LogFormat {
  uint32_t version = 0;
  size_t copies = 0;
  uint64_t seed = 0;  // the disk's identity

  // Each sector of data has a sum of its own, and the header and the list are at both ends of the batch.
  bool has_sums() const { return version > 1; }
};

uint64_t batch_bytes(const LogFormat& format, size_t records, uint64_t data_bytes);

// Sets each record's data_at. `data` has a buffer for each record.
void encode_batch(const LogFormat& format, const BatchHeader& header, std::span<Record> records,
                  std::span<const Buffer> data, const Buffer& out);

std::optional<BatchHeader> decode_batch_header(const LogFormat& format, Bytes start);
std::optional<BatchHeader> decode_batch_trailer(const LogFormat& format, Bytes last_page);
Ranges ends_of_batch(Range place);  // the pages with its header and its trailer
// Whether bytes that are no header may have been one before they were damaged.
bool resembles_batch_header(Bytes start, uint64_t position, uint64_t nonce);
// No value if the list is damaged or malformed. Without sums, none if any of the batch is damaged.
std::optional<std::vector<Record>> decode_records(const LogFormat& format, const BatchHeader& header,
                                                  Bytes batch);

// These are for a format with sums, and count from the start of a batch.
Range sectors_around(Range in_batch);
Range sums_of(Range sectors);
// `data` holds the sectors, and `sums` what sums_of gives for them.
Ranges find_bad_sectors(const LogFormat& format, uint64_t position, uint64_t sequence, Range sectors,
                        Bytes data, Bytes sums);

// Numbers every copy of every extent: extent * copies + copy.
using CopyKey = Id<struct CopyKeyTag, uint32_t>;

// Where the newest data for a range of a copy is. Packed, since there may be a million.
#pragma pack(push, 4)
struct IndexEntry {
  static constexpr unsigned kOffsetBits = 27;
  static constexpr unsigned kKindShift = 30;

  uint64_t address = 0;     // the copy's key, then the offset in the extent
  uint64_t origin = 0;      // the batch's sequence number, then the host in 16 bits
  uint32_t batch_page = 0;  // the low bits of the batch's position, in pages
  uint32_t place = 0;       // the record's kind, then its data_at
  uint32_t length = 0;

  static uint64_t address_of(CopyKey key, uint64_t offset) { return (uint64_t{key} << kOffsetBits) + offset; }
  static IndexEntry of(const Record& record, CopyKey key, DiskId host, const BatchHeader& batch);

  CopyKey key() const { return CopyKey(address >> kOffsetBits); }
  uint64_t offset() const { return address & ((uint64_t{1} << kOffsetBits) - 1); }
  uint64_t end() const { return address + length; }
  Range range() const { return {offset(), offset() + length}; }  // in the extent
  uint64_t sequence() const { return origin >> 16; }
  DiskId host() const { return DiskId(origin & UINT16_MAX); }
  RecordKind kind() const { return static_cast<RecordKind>(place >> kKindShift); }
  uint32_t data_at() const { return place & ((1U << kKindShift) - 1); }
  uint32_t data_bytes() const { return kind() == RecordKind::data ? length : 0; }

  IndexEntry clipped(uint64_t from_address, uint64_t to_address) const;
};
#pragma pack(pop)
static_assert(sizeof(IndexEntry) == 28);

}  // namespace lull
