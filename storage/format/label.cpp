#include "storage/format/label.h"

#include <algorithm>
#include <bit>

#include "storage/base/error.h"

namespace lull {
namespace {

constexpr uint64_t kMagic = 0x4b5349444c4c554c;  // "LULLDISK"
constexpr uint64_t kMaxDiskBytes = uint64_t{1} << 60;

// A few wrong bits are decay.
bool is_gone(Bytes page) {
  return !page.empty() &&
         std::popcount(Decoder(page.first(kLabelBytes).subspan(kSealBytes)).u64() ^ kMagic) > 8;
}

}  // namespace

void encode(Encoder& out, const DiskAreas& areas) {
  out.u64(areas.size_bytes).u64(areas.table.bytes).u64(areas.table_bytes);
  out.u64(areas.log.bytes).u64(areas.log_bytes).u64(areas.data.bytes).u32(areas.slots);
}

DiskAreas decode_areas(Decoder& in) {
  const auto pages = [&in] {
    const uint64_t bytes = in.u64();
    in.require(bytes >= kPageBytes && bytes <= kMaxDiskBytes && bytes % kPageBytes == 0);
    return bytes;
  };
  DiskAreas areas{.size_bytes = pages(),
                  .table = {pages()},
                  .table_bytes = pages(),
                  .log = {pages()},
                  .log_bytes = pages(),
                  .data = {pages()},
                  .slots = in.u32()};
  areas.last_label = {areas.size_bytes - kPageBytes};
  in.require(areas.table + (4 * areas.table_bytes) <= areas.log &&
             areas.log + areas.log_bytes <= areas.data && areas.data <= areas.last_label);
  return areas;
}

void encode_more(Encoder& out, const DiskAreas& areas) {
  out.u64(areas.first_label.bytes).u64(areas.last_label.bytes).u64(areas.sums.bytes).u64(areas.sums_bytes);
}

void decode_more(Decoder& in, DiskAreas& areas) {
  for (uint64_t* field :
       {&areas.first_label.bytes, &areas.last_label.bytes, &areas.sums.bytes, &areas.sums_bytes}) {
    *field = in.u64();
    in.require(*field < areas.size_bytes && *field % kPageBytes == 0);
  }
  const DiskOffset sums_end = areas.sums + areas.sums_bytes;
  const bool sums_before_slots = areas.log + areas.log_bytes <= areas.sums && sums_end <= areas.data;
  const bool sums_after_slots = areas.data <= areas.sums && sums_end <= areas.last_label;
  in.require(areas.first_label.bytes > 0 && areas.first_label < areas.table &&
             areas.data <= areas.last_label &&
             (areas.sums_bytes == 0 || sums_before_slots || sums_after_slots));
}

void encode_label(const Label& label, std::span<std::byte> page) {
  ensure(label.name.size() <= kMaxNameBytes && (!label.understood() || label.version == label.areas.format()),
         "a label can be read back");
  Encoder out;
  out.u64(0).u64(kMagic).u32(label.version).u64(label.required_features).u64(label.optional_features);
  out.u64(label.volume_uuid).u64(label.disk_uuid).u64(label.sequence);
  encode(out, label.areas);
  out.u32(label.drops).u64(label.stamp.count).u64(label.stamp.salt).u64(label.previous_salt);
  out.u8(label.holder ? 1 : 0).u8(label.table_half).u64(label.table_nonce).u64(label.table_version);
  out.text(label.name);
  if (label.version > 1) encode_more(out, label.areas);
  std::ranges::fill(page, std::byte{0});
  out.copy_to(page.first(kLabelBytes));
  seal(page.first(kLabelBytes), 0);
}

std::optional<Label> decode_label(Bytes page) {
  if (page.size() < kLabelBytes || !is_sealed(page.first(kLabelBytes), 0)) return std::nullopt;
  Decoder in(page.first(kLabelBytes).subspan(kSealBytes));
  if (in.u64() != kMagic) return std::nullopt;
  Label label{.version = in.u32(), .required_features = in.u64(), .optional_features = in.u64()};
  if (!label.understood()) return label;
  label.optional_features = 0;  // none is known
  label.volume_uuid = in.u64();
  label.disk_uuid = in.u64();
  label.sequence = in.u64();
  label.areas = decode_areas(in);
  label.drops = in.u32();
  label.stamp = {.count = in.u64(), .salt = in.u64()};
  label.previous_salt = in.u64();
  label.holder = in.u8() != 0;
  label.table_half = in.u8();
  label.table_nonce = in.u64();
  label.table_version = in.u64();
  label.name = in.text();
  if (label.version > 1) decode_more(in, label.areas);
  in.require(label.table_half < 2 && label.name.size() <= kMaxNameBytes);
  return in.ok() ? std::optional(label) : std::nullopt;
}

std::optional<Label> choose_label(const std::optional<Label>& first, const std::optional<Label>& last) {
  if (!last) return first;
  if (!first) return last;
  if (!first->understood()) return first;
  if (!last->understood()) return last;  // an upgrade was cut short
  return last->disk_uuid == first->disk_uuid && last->sequence > first->sequence ? last : first;
}

LabelPair compare_labels(Bytes first_page, Bytes last_page) {
  if (is_gone(last_page)) return LabelPair::at_odds;
  if (is_gone(first_page)) return LabelPair::first_gone;
  const std::optional<Label> first = decode_label(first_page);
  const std::optional<Label> last = decode_label(last_page);
  if (!first || !last) return LabelPair::uneven;
  if (first->disk_uuid != last->disk_uuid) return LabelPair::at_odds;
  if (first->stamp == last->stamp)
    return first->sequence == last->sequence ? LabelPair::same : LabelPair::uneven;
  const bool adjacent = first->is_stamped_after(last->stamp) || last->is_stamped_after(first->stamp);
  return adjacent ? LabelPair::uneven : LabelPair::at_odds;
}

}  // namespace lull
