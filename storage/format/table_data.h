// What the table holds, and its encoding as a stream of entries. See docs/format.md.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "storage/format/label.h"
#include "storage/format/record.h"
#include "storage/format/undo.h"
#include "storage/policy/view.h"

namespace lull {

constexpr uint64_t kMinExtentBytes = 32 * kKiB;
constexpr uint64_t kMaxExtentBytes = 64 * kMiB;
constexpr uint64_t kMaxExtents = uint64_t{1} << 24;
constexpr size_t kMaxPathBytes = 255;
constexpr unsigned kGranules = 64;  // in an extent; a mask has a bit for each

constexpr size_t kMaxParities = 2;
constexpr uint32_t kMaxColumns = 255;  // as many as the second parity can tell apart
constexpr ExtentId kNoExtent(UINT32_MAX);

struct TableHeader {
  std::string name;
  std::string layout;
  uint32_t copies = 1;
  uint32_t stripe_sets = 0;
  bool elastic = false;
  uint32_t format = kFormatVersion;
  bool checksums = false;  // for data at home, on each disk that has a sum area
  uint64_t extent_bytes = 0;
  uint64_t size_bytes = 0;
  uint64_t table_bytes = 0;  // of each table part, on every disk

  uint64_t last_sequence = 0;     // given to a batch of records
  uint64_t settled_sequence = 0;  // writes with records up to here are durable on every copy
  std::optional<ExtentId> scrub_next;
  std::optional<DiskId> scrub_disk;  // if the scrub is of one disk
  bool scrub_is_patient = false;     // it wakes no disk
  bool sealing = false;              // old data has no sums until the scrub has reached it
  uint64_t cache_nonce = 0;          // of the read caches' saved indexes; zero if none counts
  uint64_t cache_sequence = 0;       // they know of the records up to here
  bool clean = false;                // stopped in order: every log ends at its fence, and the index follows

  // With parity, there is one copy more than there are parities.
  uint32_t parities = 0;
  uint64_t journal_bytes = 0;  // of old content, that each disk has room for
  uint32_t most_ranges = 0;    // that are erased on a disk, and rows in an update
  Undo undo;

  bool can_grow() const { return elastic || parities > 0; }
  uint64_t chunk_bytes() const;  // striped over the sets
  size_t extent_count() const;
  // What one sum covers. It never spans two granules.
  uint64_t block_bytes() const { return std::min(kPageBytes, extent_bytes / kGranules); }
};

enum class Standing : uint8_t { in, out, removed };

struct DiskEntry {
  uint64_t uuid = 0;
  std::string name;
  std::string path;  // where it was last seen
  std::string model;
  Role role = Role::data;
  uint32_t position = 0;  // among the data disks; a replacement takes it over
  uint16_t group = 0;     // for the layout; a replacement takes it over too
  DiskAreas areas;

  Standing standing = Standing::in;
  uint32_t drops = 0;  // as in its label
  Stamp stamp;
  bool joined_online = false;  // so the config may not list it
  bool leaving = false;        // its copies go to the disk that has its position now, or in a pool to any
  bool lagging = false;        // it may lack writes that were answered while it changed speed

  uint32_t scrubbed = 0;  // the scrub has been ahead to its copies of the extents before this one

  // With parity: where its slots do not hold what they should. Whole pages, from the start of its first slot.
  Ranges erased;

  // Log positions only grow. Batches from the tail to the fence are known to be whole; those after it
  // count only if they carry the nonce, which is new at each start.
  uint64_t log_tail = 0;
  uint64_t log_fence = 0;
  uint64_t log_nonce = 0;
  std::vector<DiskId> guests;  // homes that its log may hold records for
};

// One copy of an extent. What it reads as: its live records, over its filled granules, over zeros.
struct Copy {
  uint64_t filled = 0;   // a bit for each 64th of the slot that holds the volume's data
  uint64_t retired = 0;  // records up to this sequence number are dead
  uint32_t slot = 0;
  DiskId disk;
  bool stale = false;
};
static_assert(sizeof(Copy) == 24, "a million extents with two copies take under 64 MiB");

struct ExtentFlags {
  bool placed = false;
  bool dirty = false;      // write intent: a crash may leave its copies different
  bool as_cached = false;  // nothing but its live records has changed since the read caches were saved
};

// The lists of ranges that the table keeps.
enum class Mark : uint8_t {
  // Of copies, by IndexEntry::address_of.
  missing,  // what the copy holds there, beneath any live record, is not the volume's data
  behind,   // the copy may have lost a write there at a crash, so another is to be preferred
  // Of the volume. These may cover more than they must.
  logged,  // no log has a live record outside these
  lost,    // this and the rest are as in DamagedRange
  differing,
  rolled_back,
};
constexpr size_t kMarks = 6;
constexpr Range kEverything{0, uint64_t{1} << 60};

struct TableData {
  Ranges& marks(Mark mark) { return mark_lists[static_cast<size_t>(mark)]; }
  const Ranges& marks(Mark mark) const { return mark_lists[static_cast<size_t>(mark)]; }

  TableHeader header;
  std::vector<DiskEntry> disks;
  std::vector<ExtentFlags> extents;
  std::vector<Copy> copies;       // header.copies for each extent
  std::vector<IndexEntry> index;  // as decoded from a clean table
  // A table that does not say what is logged leaves everything open.
  std::array<Ranges, kMarks> mark_lists{Ranges(), Ranges(), Ranges(kEverything)};
};

void encode_header(Encoder& out, const TableHeader& header);
void encode_disk(Encoder& out, DiskId disk, const DiskEntry& entry);
void encode_extent(Encoder& out, ExtentId extent, const TableData& data);
void encode_index_entry(Encoder& out, const IndexEntry& entry);

void encode_marks(Encoder& out, Mark mark, const Ranges& ranges);
uint64_t peek_table_bytes(Bytes entries);  // from the header that they begin with, or zero

// The most that each can take. The first includes one range in each list.
uint64_t encoded_bytes(const TableHeader& header, size_t disks, size_t extents);
constexpr uint64_t kEncodedIndexEntryBytes = 29;
constexpr uint64_t kEncodedRangeBytes = 16;

LogFormat log_format(const TableHeader& header, const DiskEntry& host);

// Applies a whole table, or a later change, to `data`. False if it is malformed.
bool apply_entries(Bytes entries, TableData& data);

// Whether everything in it refers to things that exist, so that the engine can index with it.
bool is_consistent(const TableData& data);
bool parity_is_consistent(const TableData& data);  // a part of that

// With parity, the disks that have one position are a column. These are the slots that they and the parity
// disks all have.
uint32_t rows_of_column(const TableData& data, uint32_t column);

}  // namespace lull
