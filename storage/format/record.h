// A log is a run of batches, each a header, its records and their data. See docs/format.md.
#pragma once

#include <absl/container/inlined_vector.h>

#include <optional>
#include <vector>

#include "storage/base/buffer.h"
#include "storage/base/types.h"
#include "storage/format/codec.h"

namespace lull {

constexpr uint64_t kMinLogBytes = 64 * kKiB;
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
  uint32_t data_at = 0;                // from the start of the batch; worked out, not stored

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
};

uint64_t batch_bytes(size_t records, size_t copies, uint64_t data_bytes);

// Sets each record's data_at. `data` has a buffer for each record. `seed` is the disk's uuid.
void encode_batch(const BatchHeader& header, std::span<Record> records, std::span<const Buffer> data,
                  uint64_t seed, const Buffer& out);

std::optional<BatchHeader> decode_batch_header(Bytes first_page, uint64_t seed);
// No value if any of the batch is torn or malformed.
std::optional<std::vector<Record>> decode_records(const BatchHeader& header, Bytes batch, size_t copies,
                                                  uint64_t seed);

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
