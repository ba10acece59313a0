#include "storage/start/examined_disk.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/text.h"

namespace lull {
namespace {

constexpr uint64_t kChunkBytes = 2 * kMiB;

bool is_blank(Bytes bytes) {
  return std::ranges::all_of(bytes, [](std::byte byte) { return byte == std::byte{0}; });
}

Task<> read_labels(Events& events, ExaminedDisk& disk) {
  Member& member = *disk.member;
  const uint64_t size = round_down(member.traits().size_bytes, kPageBytes);
  if (size < 2 * kPageBytes) co_return;
  uint64_t first_bad = size;
  const Buffer first = co_await member.read_or_zeros(DiskOffset(), kPageBytes, &first_bad);
  const std::optional<Label> front = decode_label(first.bytes());
  // The probe may have seen clients' data. But other formats begin in the margin, which lull keeps blank.
  bool reformatted = !disk.content.empty() && !front;
  if (!disk.content.empty() && front && front->understood()) {
    const Buffer start =
        co_await member.read_or_zeros(DiskOffset(), std::min(front->areas.table.bytes, std::min(size, kMiB)));
    reformatted = !is_blank(start.bytes().subspan(kLabelBytes));
  }
  // The disk may have grown since it was labelled.
  const uint64_t end = front && front->understood() ? std::min(size, front->areas.size_bytes) : size;
  uint64_t last_bad = size;
  const Buffer last = co_await member.read_or_zeros(DiskOffset(end - kPageBytes), kPageBytes, &last_bad);
  disk.label = choose_label(first.bytes(), last.bytes(), end);
  if (reformatted) disk.has_leftover_label = std::exchange(disk.label, std::nullopt).has_value();
  if (!disk.label || !disk.label->understood()) co_return;
  disk.labels =
      compare_labels(first_bad < size ? Bytes() : first.bytes(), last_bad < size ? Bytes() : last.bytes());
  if (!front || !decode_label(last.bytes())) {
    events.add(Event::Level::warning, "label-damaged", disk.name(),
               fmt::format("its {} label is damaged", front ? "last" : "first"));
  }
}

}  // namespace

bool ExaminedDisk::has_dropped(const Label& other) const {
  const auto entry = std::ranges::find(entries, other.disk_uuid, &DiskEntry::uuid);
  return entry != entries.end() && entry->drops > other.drops;
}

bool ExaminedDisk::has_served_since(const std::vector<DiskEntry>& other_entries) const {
  const auto entry = std::ranges::find(other_entries, label->disk_uuid, &DiskEntry::uuid);
  return entry != other_entries.end() && label->has_served_since(entry->stamp);
}

Task<ExaminedDisk> examine(Runtime& runtime, Members& members, FoundDisk found, bool flush) {
  ExaminedDisk disk{.in_config = found.in_config};
  if (found.content != kUnreadableContent) disk.content = found.content;
  disk.member = members.open(std::move(found));
  Member& member = *disk.member;
  if (flush && member.in_service()) co_await member.flush();
  if (member.in_service()) co_await read_labels(runtime.events(), disk);
  if (!disk.label || !disk.label->understood()) co_return disk;
  member.adopt_label(*disk.label);
  if (member.traits().size_bytes < member.label().areas.size_bytes) {
    member.take_out_of_service(fmt::format("it has shrunk from {} to {}",
                                           format_bytes(member.label().areas.size_bytes),
                                           format_bytes(member.traits().size_bytes)));
  }
  co_return disk;
}

Task<std::optional<StoredTable>> read_table(ExaminedDisk& disk) {
  Member& member = *disk.member;
  const Label& label = member.label();
  disk.entries.clear();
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
  // Whatever took the first label did not reach the data, or it would have taken the table too.
  if (disk.labels == LabelPair::first_gone) disk.labels = LabelPair::uneven;
  disk.version = table->version;
  disk.entries = table->data.disks;
  co_return table;
}

// A label is stamped before the table is, so a disk that is in the volume may be one ahead.
bool is_as_left(const Label& label, const DiskEntry& entry) {
  if (label.areas != entry.areas || label.drops > entry.drops) return false;
  return label.stamp == entry.stamp || (entry.standing == Standing::in && label.drops == entry.drops &&
                                        label.is_stamped_after(entry.stamp));
}

}  // namespace lull
