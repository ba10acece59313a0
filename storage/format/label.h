// The label that says which disk of which volume this is. See docs/format.md.
#pragma once

#include <algorithm>
#include <optional>
#include <string>

#include "storage/base/types.h"
#include "storage/format/codec.h"

namespace lull {

constexpr uint32_t kFormatVersion = 2;
// A required feature in format 1, whose first release skips the table's marks: this disk's table has ranges
// that are missing.
constexpr uint64_t kHasMissingRanges = 1;
constexpr uint64_t kKnownFeatures = kHasMissingRanges;
constexpr size_t kLabelBytes = 512;  // one sector, so that no power cut tears it
constexpr size_t kMaxNameBytes = 128;
static_assert(kLabelBytes <= kPageBytes);

// What lull leaves alone at each end of a disk, since other programs write there.
constexpr uint64_t margin_bytes(uint64_t disk_bytes) {
  return std::clamp(round_down(disk_bytes / 64, kPageBytes), kPageBytes, kMiB);
}

// Where things are on one disk.
struct DiskAreas {
  uint64_t size_bytes = 0;
  DiskOffset table;
  uint64_t table_bytes = 0;  // of each part
  DiskOffset log;
  uint64_t log_bytes = 0;
  DiskOffset data;
  uint32_t slots = 0;
  DiskOffset first_label;  // in format 1, the labels are in the first page and the last
  DiskOffset last_label;
  DiskOffset sums;
  uint64_t sums_bytes = 0;  // zero if the disk has none

  bool operator==(const DiskAreas&) const = default;
  uint32_t format() const { return first_label.bytes == 0 ? 1 : 2; }
  // Whether each copy is in the same place in both, as it is before and after an upgrade or an enlargement.
  bool has_same_slots(const DiskAreas& other) const { return data == other.data || slots == 0; }
  // The first margin stays as it was when a small disk is enlarged.
  uint64_t first_margin_bytes() const { return format() > 1 ? first_label.bytes : margin_bytes(size_bytes); }
  bool fit_on(uint64_t disk_bytes) const { return disk_bytes >= last_label.bytes + kLabelBytes; }
  DiskOffset journal() const { return table + (4 * table_bytes); }  // up to the log, in a volume with parity

  // Two halves take turns to hold the table, and each is written twice.
  DiskOffset table_part(unsigned half, unsigned twin) const {
    return table + ((twin * 2ULL) + half) * table_bytes;
  }
};

void encode(Encoder& out, const DiskAreas& areas);
DiskAreas decode_areas(Decoder& in);
// What format 2 adds.
void encode_more(Encoder& out, const DiskAreas& areas);
void decode_more(Decoder& in, DiskAreas& areas);

// Tells a disk from an old image of it, and from a copy of it that has been used as often.
struct Stamp {
  uint64_t count = 0;  // raised at each start and stop
  uint64_t salt = 0;   // random for each count

  bool operator==(const Stamp&) const = default;
};

struct Label {
  uint32_t version = kFormatVersion;
  uint64_t required_features = 0;  // a release that does not know one of these must not open the volume
  uint64_t optional_features = 0;  // a release that does not know one of these clears it

  uint64_t volume_uuid = 0;
  uint64_t disk_uuid = 0;
  uint64_t sequence = 0;  // of the two labels, the higher counts
  std::string name;
  DiskAreas areas;

  uint32_t drops = 0;  // times the volume has gone on without this disk, as far as the disk knows
  Stamp stamp;
  uint64_t previous_salt = 0;

  bool holder = false;       // every commit of the table reaches this disk
  uint64_t table_nonce = 0;  // zero: it has no table
  uint8_t table_half = 0;
  uint64_t table_version = 0;  // at least

  void stamp_after(Stamp previous, uint64_t salt) {
    stamp = {previous.count + 1, salt};
    previous_salt = previous.salt;
  }
  bool is_stamped_after(Stamp previous) const {
    return stamp.count == previous.count + 1 && previous_salt == previous.salt;
  }
  // Whether the disk has served since it had that stamp, or in another history. Each start and each stop
  // stamps twice, and one that was cut short leaves a label one ahead at most.
  bool has_served_since(Stamp known) const {
    return stamp.count >= known.count && stamp != known && !is_stamped_after(known);
  }

  void set_areas(const DiskAreas& value) {
    areas = value;
    version = value.format();
  }
  void forget_table() {
    holder = false;
    table_nonce = 0;
    table_version = 0;
    required_features &= ~kHasMissingRanges;
  }
  bool understood() const {
    return version >= 1 && version <= kFormatVersion && (required_features & ~kKnownFeatures) == 0;
  }
};

void encode_label(const Label& label, std::span<std::byte> page);

// Of a label that is not understood, only the first three fields are set.
std::optional<Label> decode_label(Bytes page);

// The one of a disk's two labels that counts.
std::optional<Label> choose_label(const std::optional<Label>& first, const std::optional<Label>& last);

// What a disk's two labels say of all that lies between them.
enum class LabelPair : uint8_t {
  same,
  uneven,      // a write of them was cut short, or one has decayed
  first_gone,  // the disk was overwritten from its start; its table shows whether that reached any data
  at_odds,     // the last is gone or from another time, as after a copy that was cut short
};

// An empty page is one that could not be read.
LabelPair compare_labels(Bytes first_page, Bytes last_page);

}  // namespace lull
