#include "storage/start/examined_disk.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/text.h"
#include "storage/format/label_search.h"

namespace lull {
namespace {

bool is_blank(Bytes bytes) {
  return std::ranges::all_of(bytes, [](std::byte byte) { return byte == std::byte{0}; });
}

// Where part of a table is unreadable, its twin fills in.
Task<Buffer> read_from(Member& member, DiskOffset offset, uint64_t length) {
  Ranges unreadable;
  const Buffer bytes = co_await member.read_or_zeros(offset, length, &unreadable);
  co_return unreadable.bytes() == length ? Buffer() : bytes;
}

ReadBytes reader_of(Member& member) { return std::bind_front(read_from, std::ref(member)); }

// The probe may have seen clients' data. But other formats begin in the margin, which lull keeps blank.
Task<bool> is_formatted_over(Member& member, FoundLabels found) {
  if (!(found.label->version > 1 ? found.has_signpost : found.has_first)) co_return true;
  const uint64_t margin = std::min(found.label->areas.first_margin_bytes(), member.traits().size_bytes);
  const Buffer start = co_await member.read_or_zeros(DiskOffset(), margin);
  co_return !is_blank(start.bytes().subspan(kLabelBytes));
}

Task<> read_labels(Events& events, ExaminedDisk& disk, Purpose purpose) {
  Member& member = *disk.member;
  const uint64_t size = member.traits().size_bytes;
  const auto warn = [&](const char* kind, const std::string& message) {
    events.add(Event::Level::warning, kind, disk.name(), message);
  };
  const FoundLabels found = co_await find_labels(reader_of(member), size);
  disk.label = found.label;
  disk.labels = found.pair;
  if (disk.label && !disk.label->understood()) co_return;

  const bool is_partitioned = disk.content.starts_with(kEmptyPartitionTable);
  if (!disk.label && is_partition_table(disk.content)) {
    disk.label = co_await infer_label(reader_of(member), size, disk.name());
    disk.label_is_inferred = disk.margins_are_foreign = disk.label.has_value();
    disk.labels = LabelPair::at_odds;
    disk.has_leftover_label = disk.label && !is_partitioned;
    if (disk.has_leftover_label && purpose != Purpose::salvage) disk.label.reset();
    co_return;
  }
  if (!disk.label) co_return;
  if (!disk.content.empty() && !is_partitioned) {
    disk.has_leftover_label = co_await is_formatted_over(member, found);
    if (disk.has_leftover_label && purpose != Purpose::salvage) co_return disk.label.reset();
  }

  disk.margins_are_foreign = is_partitioned || !found.has_signpost || !found.has_first;
  if (is_partitioned) {
    warn("disk-partitioned", fmt::format("another program has written {} on it. The volume's data is intact, "
                                         "and lull clears that when it serves",
                                         disk.content));
    const DiskAreas& areas = disk.label->areas;
    if (disk.labels == LabelPair::first_gone && disk.label->version == 1) disk.labels = LabelPair::uneven;
    // An upgrade that found no room has left the last label where a GPT keeps its spare.
    if (found.has_first && !found.has_last && disk.label->version > 1 &&
        areas.last_label.bytes + kPageBytes == areas.size_bytes)
      disk.labels = LabelPair::uneven;
  } else if (!found.has_first || !found.has_last) {
    warn("label-damaged", fmt::format("its {} label is damaged", found.has_first ? "last" : "first"));
  } else if (!found.has_signpost) {
    warn("label-damaged", "the spare label in its first sector is damaged");
  }
}

// Docks and firmware hide a disk's last sectors.
void check_size(Events& events, ExaminedDisk& disk, Purpose purpose) {
  Member& member = *disk.member;
  const DiskAreas& areas = member.label().areas;
  const uint64_t size = member.traits().size_bytes;
  if (size >= areas.size_bytes) return;
  const std::string what = fmt::format("it has shrunk by {} bytes, to {}. A USB dock may be hiding its end",
                                       areas.size_bytes - size, format_bytes(size));
  if (areas.fit_on(size)) {
    events.add(Event::Level::warning, "disk-shrunk", disk.name(), what + "; lull needs nothing there");
  } else if (purpose != Purpose::salvage || size < areas.data.bytes) {
    member.take_out_of_service(what +
                               "; connect it as it was before, or read it with `lull serve --salvage`");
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

Task<ExaminedDisk> examine(Runtime& runtime, Members& members, FoundDisk found, Purpose purpose) {
  ExaminedDisk disk{.in_config = found.in_config};
  if (found.content != kUnreadableContent) disk.content = found.content;
  disk.member = members.open(std::move(found));
  Member& member = *disk.member;
  if (purpose == Purpose::write && member.in_service()) co_await member.flush();
  if (member.in_service()) co_await read_labels(runtime.events(), disk, purpose);
  if (!disk.label || !disk.label->understood()) co_return disk;
  member.adopt_label(*disk.label);
  if (disk.margins_are_foreign) member.renew_margins();
  check_size(runtime.events(), disk, purpose);
  co_return disk;
}

Task<std::optional<StoredTable>> read_table(ExaminedDisk& disk) {
  Member& member = *disk.member;
  disk.entries.clear();
  std::optional<StoredTable> table = co_await read_stored_table(reader_of(member), member.label());
  if (!table || !member.in_service()) co_return std::nullopt;
  // Whatever took the first label did not reach the data, or it would have taken the table too.
  if (disk.labels == LabelPair::first_gone) disk.labels = LabelPair::uneven;
  disk.version = table->version;
  disk.entries = table->data.disks;
  co_return table;
}

// A label is stamped before the table is, so a disk that is in the volume may be one ahead.
bool is_as_left(const Label& label, const DiskEntry& entry) {
  if (!label.areas.has_same_slots(entry.areas) || label.drops > entry.drops) return false;
  return label.stamp == entry.stamp || (entry.standing == Standing::in && label.drops == entry.drops &&
                                        label.is_stamped_after(entry.stamp));
}

}  // namespace lull
