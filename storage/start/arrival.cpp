#include "storage/start/arrival.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/base/text.h"

namespace lull {
namespace {

constexpr uint64_t kChunkBytes = 2 * kMiB;

}  // namespace

bool Arrival::deposes(const Label& other) const {
  const auto entry = std::ranges::find(roll, other.disk_uuid, &DiskEntry::uuid);
  return entry != roll.end() && entry->drops > other.drops;
}

bool Arrival::has_outrun(const std::vector<DiskEntry>& other_roll) const {
  const auto entry = std::ranges::find(other_roll, label->disk_uuid, &DiskEntry::uuid);
  return entry != other_roll.end() && label->has_outrun(entry->stamp);
}

Task<Arrival> greet(Site& site, FoundDisk found, bool flush) {
  Arrival arrival{.member = std::make_unique<Member>(site, std::move(found))};
  Member& member = *arrival.member;
  if (flush && member.in_service()) co_await member.flush();
  if (member.in_service()) arrival.label = co_await member.read_label();
  if (!arrival.label || !arrival.label->understood()) co_return arrival;
  member.label = *arrival.label;
  if (member.traits().size_bytes < member.label.areas.size_bytes) {
    member.take_out_of_service(fmt::format("it has shrunk from {} to {}",
                                           format_bytes(member.label.areas.size_bytes),
                                           format_bytes(member.traits().size_bytes)));
  }
  co_return arrival;
}

Task<std::optional<StoredTable>> read_table(Arrival& arrival) {
  Member& member = *arrival.member;
  const Label& label = member.label;
  arrival.roll.clear();
  if (label.table_nonce == 0) co_return std::nullopt;
  TableParser parser(label);
  for (uint64_t at = 0; at < label.areas.table_bytes && parser.wants_more() && member.in_service();
       at += kChunkBytes) {
    const uint64_t length = std::min(kChunkBytes, label.areas.table_bytes - at);
    const Buffer first =
        co_await member.read_or_zeros(label.areas.table_part(label.table_half, 0) + at, length);
    const Buffer second =
        co_await member.read_or_zeros(label.areas.table_part(label.table_half, 1) + at, length);
    for (uint64_t page = 0; page < length && parser.wants_more(); page += kPageBytes) {
      parser.feed(first.bytes().subspan(page, kPageBytes), second.bytes().subspan(page, kPageBytes));
    }
  }
  std::optional<StoredTable> table = parser.finish();
  if (!table || !member.in_service()) co_return std::nullopt;
  if (member.labels == LabelPair::first_gone) member.labels = LabelPair::uneven;
  arrival.version = table->version;
  arrival.roll = table->data.disks;
  co_return table;
}

// A label is stamped before the table is, so a disk that is in the volume may be one ahead.
bool is_as_left(const Label& label, const DiskEntry& entry) {
  if (label.areas != entry.areas || label.drops > entry.drops) return false;
  return label.stamp == entry.stamp || (entry.standing == Standing::in && label.drops == entry.drops &&
                                        label.is_stamped_after(entry.stamp));
}

}  // namespace lull
