#include "storage/start/plan.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <set>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/disk/disk.h"
#include "storage/format/sum_page.h"
#include "storage/format/table_pages.h"
#include "storage/policy/layout.h"
#include "storage/policy/registry.h"
#include "storage/store/logs.h"

namespace lull {
namespace {

constexpr uint64_t kPreferredExtents = uint64_t{1} << 18;
constexpr uint64_t kMostDefaultLogBytes = 4 * kGiB;
constexpr uint64_t kMostDefaultLogDiskBytes = 16 * kGiB;  // recovery may have to read it all
constexpr size_t kMaxModelBytes = 32;
constexpr uint64_t kLeastChangesBytes = 16 * kKiB;
constexpr int kMostLogCuts = 56;  // of a fifth each, to a millionth of the disk
constexpr uint64_t kGrowth = 16;
constexpr uint64_t kPreferredJournalBytes = 64 * kMiB;

uint64_t size_of(const FoundDisk& disk) { return round_down(disk.disk->traits().size_bytes, kPageBytes); }

void check_name(const std::string& name) {
  if (!name.empty() && name.size() <= kMaxNameBytes) return;
  refuse_input("disk \"{}\": a name must have 1 to {} bytes; give it another", name, kMaxNameBytes);
}

void check_disk(const FoundDisk& disk) {
  const std::string& name = disk.settings.name;
  check_name(name);
  if (const std::optional<uint64_t> log = disk.settings.log_bytes;
      log && (*log < kMinLogBytes || *log > kMaxLogBytes)) {
    refuse_input("disk {}: its log must be from {} to {}", name, format_bytes(kMinLogBytes),
                 format_bytes(kMaxLogBytes));
  }
  if (!disk.disk) refuse_as(Refusal::Kind::unavailable, "disk {} cannot be used: {}", name, disk.problem);
  if (disk.disk->traits().sector_bytes > kPageBytes)
    refuse_input("disk {} has sectors over {} bytes", name, kPageBytes);
}

struct Shelf {
  size_t data_disks = 0;
  uint64_t data_bytes = 0;
  uint64_t smallest_bytes = UINT64_MAX;
  uint64_t smallest_data_bytes = UINT64_MAX;
  uint64_t log_disk_bytes = 0;
};

Shelf survey(const std::vector<FoundDisk>& disks) {
  if (disks.size() > kMaxDisks) refuse_input("disks: a volume has at most {}", kMaxDisks);
  Shelf shelf;
  std::set<std::string> names;
  for (const FoundDisk& disk : disks) {
    check_disk(disk);
    if (!names.insert(disk.settings.name).second) refuse_input("disks: two are named {}", disk.settings.name);
    shelf.smallest_bytes = std::min(shelf.smallest_bytes, size_of(disk));
    if (disk.settings.role == Role::log) {
      shelf.log_disk_bytes += size_of(disk);
      continue;
    }
    ++shelf.data_disks;
    shelf.data_bytes += size_of(disk);
    shelf.smallest_data_bytes = std::min(shelf.smallest_data_bytes, size_of(disk));
  }
  if (shelf.data_disks == 0) refuse_input("disks: at least one must have the role \"data\"");
  return shelf;
}

uint64_t choose_extent_bytes(const VolumeSettings& settings, const LayoutShape& shape, const Shelf& shelf,
                             uint64_t volume_bytes) {
  if (const std::optional<uint64_t> given = settings.extent_bytes) {
    if (!std::has_single_bit(*given) || *given < kMinExtentBytes || *given > kMaxExtentBytes) {
      refuse_input("volume.extent_size: must be a power of two from {} to {}", format_bytes(kMinExtentBytes),
                   format_bytes(kMaxExtentBytes));
    }
    return *given;
  }
  const uint64_t least = std::max(kMiB, shelf.smallest_data_bytes >= kGiB ? shape.min_extent_bytes : 0);
  return std::min(kMaxExtentBytes,
                  std::bit_ceil(std::max(least, divide_up(volume_bytes, kPreferredExtents))));
}

// Room for the whole table at its largest, and behind it for changes or, at a clean stop, the log index.
uint64_t choose_table_bytes(const TableHeader& header, const Shelf& shelf, size_t disks, uint64_t extents) {
  const uint64_t spare = shelf.smallest_bytes / 128;
  const size_t disk_bound =
      std::min(kMaxDisks, disks + std::max(kSpareDiskEntries, header.can_grow() ? disks / 2 : 0));
  const uint64_t whole = encoded_bytes(header, disk_bound, extents);
  const uint64_t growth = std::min(spare, encoded_bytes(header, 0, extents * (kGrowth - 1)));
  const uint64_t index =
      index_limit_for(shelf.log_disk_bytes + (shelf.data_bytes / 4)) * kEncodedIndexEntryBytes;
  const uint64_t behind = std::max(kLeastChangesBytes, std::min(spare, index + (2 * kMiB)));
  if (header.can_grow()) return paged_bytes(whole + growth + behind);
  // A stripe or a mirror seldom grows so much that it needs both.
  return paged_bytes(whole + std::max(behind, header.format > 1 && header.stripe_sets > 0 ? growth : 0));
}

// A move takes two rows, so a journal has room for two extents at least.
void plan_parity(TableHeader& header, const Shelf& shelf) {
  if (!header.checksums) refuse_input("layout {} needs checksums; leave volume.checksums out", header.layout);
  if (shelf.data_disks > kMaxColumns)
    refuse_input("disks: layout {} takes at most {}", header.layout, kMaxColumns);
  header.parities = header.copies - 1;
  header.journal_bytes =
      std::max(2 * header.extent_bytes,
               std::min(kPreferredJournalBytes, round_down(shelf.smallest_bytes / 64, kPageBytes)));
  header.most_ranges =
      static_cast<uint32_t>(std::clamp<uint64_t>(shelf.smallest_bytes / (4 * kMiB), 4, 1024));
}

DiskAreas lay_out(uint64_t size, const TableHeader& header, uint64_t log_bytes, Role role = Role::data) {
  const uint64_t label_offset = header.format > 1 ? margin_bytes(size) : 0;
  DiskAreas areas{.size_bytes = size,
                  .table = {margin_bytes(size) + (header.format > 1 ? kPageBytes : 0)},
                  .table_bytes = header.table_bytes,
                  .log_bytes = round_down(log_bytes, kPageBytes),
                  .first_label = {label_offset},
                  .last_label = {size - std::min(size, label_offset + kPageBytes)}};
  areas.log = areas.journal() + journal_area_bytes(header.journal_bytes);
  const auto slots_from = [&](DiskOffset start) {
    return start < areas.last_label ? std::min((areas.last_label - start) / header.extent_bytes, kMaxExtents)
                                    : 0;
  };
  const DiskOffset log_end = areas.log + areas.log_bytes;
  if (header.checksums && role == Role::data) {
    areas.sums = log_end;
    areas.sums_bytes = sum_area_bytes(slots_from(log_end) * (header.extent_bytes / header.block_bytes()));
  }
  areas.data = {round_up(log_end.bytes + areas.sums_bytes, std::min(header.extent_bytes, kMiB))};
  areas.slots = static_cast<uint32_t>(slots_from(areas.data));
  return areas;
}

// By default the log leaves a third of a small disk to the read cache.
DiskAreas lay_out_log_disk(const FoundDisk& disk, const TableHeader& header) {
  DiskAreas areas = lay_out(size_of(disk), header, 0, Role::log);
  const uint64_t room = areas.last_label - std::min(areas.last_label, areas.log);
  const uint64_t cache_bytes = disk.settings.read_cache_bytes.value_or(header.format > 1 ? room / 3 : 0);
  const uint64_t by_default =
      std::clamp(room - std::min(room, cache_bytes), kMinLogBytes, kMostDefaultLogDiskBytes);
  areas.log_bytes = std::min(room, round_down(disk.settings.log_bytes.value_or(by_default), kPageBytes));
  areas.data = areas.log + areas.log_bytes;
  areas.slots = 0;
  return areas;
}

DiskAreas lay_out_data_disk(const FoundDisk& disk, const TableHeader& header, double log_share,
                            uint64_t wanted_slots) {
  const uint64_t size = size_of(disk);
  if (disk.settings.log_bytes) return lay_out(size, header, *disk.settings.log_bytes);
  const DiskAreas bare = lay_out(size, header, 0);
  const uint64_t spare_slots =
      bare.slots -
      std::min<uint64_t>(bare.slots, std::max(wanted_slots, divide_up(size / 2, header.extent_bytes)));
  const uint64_t room = (bare.data - bare.log) - bare.sums_bytes + (spare_slots * header.extent_bytes);
  const auto share = static_cast<uint64_t>(static_cast<double>(size) * log_share);
  return lay_out(size, header, std::max(kMinLogBytes, std::min({share, kMostDefaultLogBytes, room})));
}

}  // namespace

uint64_t rounded_size(uint64_t size_bytes) { return round_up(size_bytes, 512); }

bool table_has_room(const Table& table, size_t disks, size_t extents) {
  const TableHeader& header = table.header();
  return disks <= kMaxDisks && extents <= kMaxExtents &&
         paged_bytes(encoded_bytes(header, disks, extents) + table.mark_bytes()) <= header.table_bytes;
}

void note_settings(DiskEntry& entry, const DiskSettings& settings) {
  check_name(settings.name);
  entry.name = settings.name;
  entry.path = settings.path.size() <= kMaxPathBytes ? settings.path : "";
  entry.model = settings.model.name.substr(0, kMaxModelBytes);
}

DiskEntry plan_disk(const FoundDisk& disk, const TableHeader& header, double log_share,
                    uint64_t wanted_slots) {
  check_disk(disk);
  DiskEntry entry{.role = disk.settings.role};
  note_settings(entry, disk.settings);
  const bool holds_data = entry.role == Role::data;
  entry.areas =
      holds_data ? lay_out_data_disk(disk, header, log_share, wanted_slots) : lay_out_log_disk(disk, header);
  if (entry.areas.log_bytes < kMinLogBytes || (holds_data && entry.areas.slots == 0)) {
    const uint64_t needed =
        entry.areas.data.bytes + (holds_data ? header.extent_bytes : kMinLogBytes) + (2 * kMiB);
    refuse_input("disk {} is too small: it has {} and needs about {}", entry.name,
                 format_bytes(size_of(disk)), format_bytes(needed));
  }
  return entry;
}

TableData plan_table(const Registry& registry, const VolumeSettings& settings,
                     const std::vector<FoundDisk>& disks) {
  const Shelf shelf = survey(disks);
  const LayoutEntry& entry = registry.layout(settings.layout.name, shelf.data_disks);
  const std::unique_ptr<LayoutPolicy> layout =
      entry.make(complete_params("layout", entry.params, settings.layout.params));
  const LayoutShape shape = layout->shape(shelf.data_disks);
  ensure(shape.copies >= 1 && shape.copies <= std::min(kMaxCopies, shelf.data_disks),
         "a layout has a disk for each copy");
  if (settings.size_bytes == 0) refuse_input("volume.size: must be more than zero");

  TableData data{.header = {.name = settings.name.value_or("vol"),
                            .layout = entry.name,
                            .copies = static_cast<uint32_t>(shape.copies),
                            .stripe_sets = static_cast<uint32_t>(shape.stripe_sets),
                            .elastic = shape.elastic,
                            .format = settings.format.value_or(kFormatVersion)}};
  TableHeader& header = data.header;
  header.checksums = header.format > 1 && settings.checksums.value_or(true);
  if (header.name.size() > kMaxNameBytes) refuse_input("volume.name: has over {} bytes", kMaxNameBytes);
  const uint64_t raw_bytes = shelf.data_bytes / (shape.has_parity ? 1 : shape.copies);
  const uint64_t given_bytes = rounded_size(std::min(settings.size_bytes.value_or(0), 2 * raw_bytes));
  const uint64_t most_bytes =
      given_bytes > 0 && !shape.elastic && !shape.has_parity ? std::min(given_bytes, raw_bytes) : raw_bytes;
  header.extent_bytes = choose_extent_bytes(settings, shape, shelf, most_bytes);
  header.size_bytes = most_bytes;
  if (shape.has_parity) plan_parity(header, shelf);
  header.table_bytes =
      choose_table_bytes(header, shelf, disks.size(), std::min(header.extent_count(), kMaxExtents));

  // Logs keep their default size unless the size that was asked for needs their space.
  uint64_t fitting_bytes = 0;
  for (int cuts = 0; cuts < kMostLogCuts && fitting_bytes < std::max<uint64_t>(given_bytes, 1); ++cuts) {
    const double log_share = shape.log_share * std::pow(0.8, cuts);
    data.disks.clear();
    std::vector<DiskRoom> rooms;
    for (const FoundDisk& disk : disks) {
      DiskEntry& planned = data.disks.emplace_back(plan_disk(disk, header, log_share, 0));
      planned.position = planned.role == Role::data ? static_cast<uint32_t>(rooms.size()) : 0;
      if (planned.role == Role::data) rooms.push_back({.slots = planned.areas.slots});
    }
    layout->assign_groups(rooms, 0);
    for (DiskEntry& planned : data.disks)
      planned.group = planned.role == Role::data ? rooms[planned.position].group : 0;
    const uint64_t extents = std::min(layout->capacity(rooms), kMaxExtents);
    fitting_bytes = round_down(extents, std::max<uint64_t>(shape.stripe_sets, 1)) * header.extent_bytes;
  }
  if (fitting_bytes == 0) refuse_input("the disks are too small for this layout");
  if (given_bytes > fitting_bytes) {
    refuse_input("volume.size: {} does not fit; these disks hold at most {} ({} bytes) with layout {}",
                 format_bytes(*settings.size_bytes), format_bytes(fitting_bytes), fitting_bytes, entry.name);
  }
  header.size_bytes = given_bytes > 0 ? given_bytes : fitting_bytes;
  return data;
}

}  // namespace lull
