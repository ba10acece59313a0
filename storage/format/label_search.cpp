#include "storage/format/label_search.h"

#include <algorithm>

#include "storage/disk/disk.h"

namespace lull {
namespace {

// A place where a label may be.
struct Place {
  Buffer sector;  // empty if it is unreadable or past the end
  std::optional<Label> label;

  bool has_known_label() const { return label && label->understood(); }
};

Task<Place> look_at(const ReadBytes& read, DiskOffset offset, uint64_t disk_bytes) {
  Place place;
  if (offset.bytes + kLabelBytes <= disk_bytes) place.sector = co_await read(offset, kLabelBytes);
  place.label = decode_label(place.sector.bytes());
  co_return place;
}

// With nothing to say where it is. A label counts only where it says that it belongs, since after a disk was
// cut short or partitioned it may be anyone's data.
Task<Place> search_for_last(const ReadBytes& read, uint64_t disk_bytes) {
  const uint64_t size = round_down(disk_bytes, kPageBytes);
  for (const uint64_t margin : {uint64_t{0}, margin_bytes(size)}) {
    const DiskOffset offset{size - margin - kPageBytes};
    const Place place = co_await look_at(read, offset, disk_bytes);
    if (place.label && (!place.label->understood() || place.label->areas.last_label == offset))
      co_return place;
  }
  co_return Place();
}

}  // namespace

ReadBytes reader_of(Disk& disk) {
  const auto read = [](Disk& from, DiskOffset offset, uint64_t length) -> Task<Buffer> {
    if (offset.bytes + length > from.traits().size_bytes) co_return Buffer();
    DiskOp op{.offset = offset, .length = length};
    op.data.push_back(Buffer::allocate(length));
    const Error error = co_await from.perform(op);
    co_return failed(error) ? Buffer() : op.data[0];
  };
  return std::bind_front(read, std::ref(disk));
}

Task<FoundLabels> find_labels(ReadBytes read, uint64_t disk_bytes) {
  FoundLabels found;
  if (disk_bytes < 2 * kPageBytes) co_return found;
  const Place start = co_await look_at(read, DiskOffset(), disk_bytes);
  if (start.label && !start.label->understood()) co_return FoundLabels{.label = start.label};

  // The first sector has the label of format 1, or the signpost of format 2.
  const bool is_signpost = start.label && start.label->version > 1;
  DiskOffset inner{margin_bytes(start.label ? start.label->areas.size_bytes : disk_bytes)};
  if (is_signpost) inner = start.label->areas.first_label;
  Place first = co_await look_at(read, inner, disk_bytes);
  if (first.has_known_label() && first.label->areas.first_label != inner) first.label.reset();
  const Place inner_place = first;
  if (start.label && !is_signpost) {
    const bool upgraded = first.has_known_label() && first.label->disk_uuid == start.label->disk_uuid &&
                          first.label->sequence > start.label->sequence;
    if (!upgraded) first = start;
  }
  if (first.label && !first.label->understood()) co_return FoundLabels{.label = first.label};

  Place last;
  if (const std::optional<Label>& guide = first.label ? first.label : start.label) {
    last = co_await look_at(read, guide->areas.last_label, disk_bytes);
    if (last.has_known_label() && last.label->areas.last_label != guide->areas.last_label) last.label.reset();
  } else {
    last = co_await search_for_last(read, disk_bytes);
  }
  found.label = choose_label(first.label, last.label);
  if (!found.label || !found.label->understood()) co_return found;

  if (!first.label) first = found.label->version > 1 ? inner_place : start;
  found.has_first = first.has_known_label() && first.label->areas == found.label->areas;
  found.has_last = last.label.has_value();
  found.has_signpost =
      found.label->version == 1 || (is_signpost && start.label->areas == found.label->areas &&
                                    start.label->disk_uuid == found.label->disk_uuid);
  if (first.sector.size() == 0 && !start.label) first = start;  // a wipe that took it took the signpost too
  found.pair = compare_labels(first.sector.bytes(), last.sector.bytes());
  co_return found;
}

Task<std::optional<Label>> infer_label(ReadBytes read, uint64_t disk_bytes, std::string name) {
  const uint64_t size = round_down(disk_bytes, kPageBytes);
  Label probe{.version = 1, .areas = {.table = {margin_bytes(size)}}, .table_nonce = kUnknownNonce};
  if (size < 2 * kPageBytes) co_return std::nullopt;
  const Buffer first_page = co_await read(probe.areas.table, kPageBytes);
  probe.areas.table_bytes = round_down(part_bytes_in(first_page.bytes()), kPageBytes);
  if (probe.areas.table_bytes == 0 || probe.areas.table_bytes > (size - probe.areas.table.bytes) / 4)
    co_return std::nullopt;

  std::optional<Label> label;
  for (; probe.table_half < 2; ++probe.table_half) {
    const std::optional<StoredTable> table = co_await read_stored_table(read, probe);
    if (!table || (label && label->table_version > table->version)) continue;
    std::vector<DiskEntry> entries = table->data.disks;
    std::erase_if(entries, [&](const DiskEntry& entry) {
      return entry.standing != Standing::in || entry.areas.size_bytes != size || entry.areas.format() != 1;
    });
    if (entries.size() > 1)
      std::erase_if(entries, [&](const DiskEntry& entry) { return entry.name != name; });
    if (entries.size() != 1) co_return std::nullopt;
    label = probe;
    label->disk_uuid = entries[0].uuid;
    label->name = entries[0].name;
    label->areas = entries[0].areas;
    label->drops = entries[0].drops;
    label->stamp = entries[0].stamp;
    label->table_version = table->version;
  }
  co_return label;
}

}  // namespace lull
