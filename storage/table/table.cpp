// The table's header, its extents and its encoding. The other table_*.cpp have the rest.
#include "storage/table/table.h"

#include "storage/api/planted_bug.h"
#include "storage/base/error.h"

namespace lull {

Table::Table(TableData data, uint64_t version)
    : data_(std::move(data)), geometry_(data_.header), version_(version) {
  grow(data_.header.size_bytes);
  for (const DiskEntry& entry : data_.disks)
    usage_.push_back({.slots = Slots(has_parity() ? 0 : entry.areas.slots)});
  for (DiskId host; host < disk_count(); ++host) {
    for (const DiskId guest : disk(host).guests) usage_[guest].hosts.push_back(host);
  }
  list_disks();
  if (std::ranges::all_of(data_.disks, [](const DiskEntry& entry) { return entry.guests.empty(); }))
    data_.marks(Mark::logged) = {};
  for (ExtentId extent; extent < extent_count(); ++extent) {
    if (!placed(extent)) continue;
    ++placed_count_;
    live_[extent].sums_in_doubt = dirty(extent) && !has_parity();
    if (has_parity()) enter_in_column(extent, true);
    for (const CopyKey key : keys(extent)) {
      if (takes_a_slot(index_of(key))) edit_slots(copy(key).disk).take(copy(key).slot);
      count(copy(key), true);
    }
  }
}

void Table::grow(uint64_t size_bytes) {
  ensure(size_bytes >= header().size_bytes, "a volume never shrinks");
  data_.header.size_bytes = size_bytes;
  data_.extents.resize(data_.header.extent_count());
  data_.copies.resize(extent_count() * header().copies);
  live_.resize(extent_count());
}

uint64_t Table::next_sequence() {
  ensure(header().last_sequence < kMaxSequence, "sequence numbers last");
  return ++data_.header.last_sequence;
}

void Table::note_settled(uint64_t sequence) {
  ensure(sequence <= header().last_sequence, "only records that exist are settled");
  data_.header.settled_sequence = std::max(header().settled_sequence, sequence);
}

void Table::note_recovered(const BatchHeader& batch) {
  data_.header.last_sequence = std::max(header().last_sequence, batch.sequence);
  data_.header.settled_sequence = std::max(header().settled_sequence, batch.settled_sequence);
}

void Table::begin_scrub(std::optional<DiskId> disk, bool patient) {
  ensure(!(disk || patient) || (header().checksums && !header().sealing),
         "a disk is scrubbed alone only against its sums");
  data_.header.scrub_next = ExtentId(0);
  data_.header.scrub_disk = disk;
  data_.header.scrub_is_patient = patient;
  for (DiskId id; id < disk_count(); ++id) note_scrubbed(id, ExtentId(0));
}

void Table::note_cache_saved(uint64_t nonce, uint64_t sequence) {
  data_.header.cache_nonce = nonce;
  data_.header.cache_sequence = sequence;
}

void Table::set_as_cached(ExtentId extent, bool as_cached) {
  ensure(!as_cached || (placed(extent) && !dirty(extent)),
         "the cache is not vouched for while writes go home");
  if (is_as_cached(extent) != as_cached) note_change(extent, false);
  data_.extents[extent].as_cached = as_cached;
}

void Table::set_scrub_next(std::optional<ExtentId> extent) {
  ensure(!extent || *extent < extent_count(), "a scrub goes on from an extent of the volume");
  data_.header.scrub_next = extent;
  if (extent) return;
  data_.header.scrub_disk.reset();
  data_.header.sealing = data_.header.scrub_is_patient = false;
}

void Table::free_vacated_slots(uint64_t durable_version) {
  for (; !vacated_.empty() && vacated_.front().first <= durable_version; vacated_.pop_front())
    cancel_reservation(vacated_.front().second);
}

CopyKeys Table::keys(ExtentId extent) const {
  CopyKeys keys;
  for (size_t i = 0; i < header().copies; ++i) keys.push_back(key(extent, i));
  return keys;
}

Homes Table::homes(ExtentId extent) const {
  Homes homes;
  for (size_t i = 0; placed(extent) && i < header().copies; ++i) homes.push_back(copy(key(extent, i)).disk);
  return homes;
}

Homes Table::other_homes(CopyKey key) const {
  Homes others = homes(extent_of(key));
  others.erase(others.begin() + static_cast<ptrdiff_t>(index_of(key)));
  return others;
}

void Table::place(ExtentId extent, std::span<const Home> homes) {
  ensure(!placed(extent) && homes.size() == header().copies, "an extent is placed once, with all its copies");
  data_.extents[extent].placed = true;
  ++placed_count_;
  for (const CopyKey key : keys(extent)) {
    const Home home = homes[index_of(key)];
    ensure(std::ranges::count(homes, home.disk, &Home::disk) == 1,
           "an extent's copies are on distinct disks");
    ensure(takes_a_slot(index_of(key)) ? !slots(home.disk).is_free(home.slot) : home.slot == homes[0].slot,
           "a copy's slot has been reserved");
    data_.copies[key] = {.retired = copy(key).retired, .slot = home.slot, .disk = home.disk};
    count(copy(key), true);
  }
  if (has_parity()) enter_in_column(extent, true);
  note_change(extent, false);
}

void Table::unplace(ExtentId extent) {
  ensure(placed(extent), "only a placed extent loses its homes");
  set_unsynced(extent, false);
  for (const CopyKey key : keys(extent)) unmark_copy(key);
  if (has_parity()) {
    ensure(filled(extent) == 0, "data leaves a row only within an update");
    set_missing(extent, {});
    enter_in_column(extent, false);
  }
  data_.extents[extent] = {};
  --placed_count_;
  for (const CopyKey key : keys(extent)) {
    if (takes_a_slot(index_of(key))) vacated_.emplace_back(next_version(), home(key));
    count(copy(key), false);
    data_.copies[key] = {.retired = header().last_sequence};
  }
  note_change(extent, true);
}

void Table::mark_filled(CopyKey key, uint64_t granules, const Receipt& zeroed) {
  Copy value = copy(key);
  ensure(zeroed.is_durable_on(value.disk), "granules are durable before the table calls them filled");
  value.filled |= granules;
  if (value.filled != copy(key).filled) set_copy(key, value);
}

void Table::mark_empty(CopyKey key, uint64_t granules) {
  Copy value = copy(key);
  value.filled &= ~granules;
  if (value.filled != copy(key).filled) set_copy(key, value);
}

void Table::retire_records(CopyKey key, uint64_t sequence, uint64_t filled, uint64_t emptied,
                           const Receipt& written) {
  Copy value = copy(key);
  ensure(!value.stale, "only a current copy has records to retire");
  ensure(written.is_durable_on(value.disk) || planted(PlantedBug::retire_early),
         "records are durable at home before the table retires them");
  value.filled = (value.filled | filled) & ~emptied;
  if (!planted(PlantedBug::resurrect_record)) value.retired = std::max(value.retired, sequence);
  set_copy(key, value);
}

void Table::renew_copy(CopyKey key, Home to, uint64_t filled, const Receipt& written) {
  ensure(filled == 0 || written.is_durable_on(to.disk),
         "a copy is durable before the table calls it current");
  ensure(std::ranges::count(other_homes(key), to.disk) == 0, "an extent's copies are on distinct disks");
  ensure(!slots(to.disk).is_free(to.slot), "a copy's slot has been reserved");
  if (to.disk != copy(key).disk || to.slot != copy(key).slot)
    vacated_.emplace_back(next_version(), home(key));
  unmark_copy(key);
  set_copy(key, {.filled = filled, .retired = header().last_sequence, .slot = to.slot, .disk = to.disk});
}

void Table::mark_stale(CopyKey key) {
  Copy value = copy(key);
  unmark_copy(key);
  if (!std::exchange(value.stale, true)) set_copy(key, value);
}

void Table::abandon_records(CopyKey key) {
  Copy value = copy(key);
  value.retired = header().last_sequence;
  set_copy(key, value);
}

void Table::revive_copy(CopyKey key) {
  Copy value = copy(key);
  ensure(std::exchange(value.stale, false), "only a stale copy is revived");
  value.retired = header().last_sequence;
  set_copy(key, value);
}

void Table::set_copy(CopyKey key, const Copy& value) {
  ensure(placed(extent_of(key)), "only a placed extent has copies");
  Copy& copy = data_.copies[key];
  const uint64_t arrangement = arrangement_ + (copy.disk != value.disk ? 1 : 0);
  count(copy, false);
  copy = value;
  count(copy, true);
  arrangement_ = arrangement;
  note_change(extent_of(key), true);
}

void Table::set_dirty(ExtentId extent, bool dirty) {
  ensure(dirty ? placed(extent) : !unsynced(extent), "an extent is dirty while its copies may differ");
  if (std::exchange(data_.extents[extent].dirty, dirty) != dirty) note_change(extent, dirty);
}

void Table::set_unsynced(ExtentId extent, bool unsynced) {
  if (unsynced) set_dirty(extent, true);
  if (std::exchange(live_[extent].unsynced, unsynced) == unsynced) return;
  unsynced_count_ = unsynced ? unsynced_count_ + 1 : unsynced_count_ - 1;
  if (unsynced) return;
  live_[extent].sums_in_doubt = false;
  for (const CopyKey key : keys(extent)) set_marks_on(Mark::behind, key, {});
}

void Table::doubt_sums(ExtentId extent) {
  ensure(unsynced(extent), "sums are in doubt only until their extent is synced");
  live_[extent].sums_in_doubt = !has_parity();
}

void Table::assume_filled() {
  for (const ExtentId extent : std::exchange(changed_extents_, {})) live_[extent].changed = false;
  for (CopyKey key; key < key_count(); ++key) {
    if (placed(extent_of(key))) data_.copies[key].filled = kAllGranules;
  }
}

void Table::note_change(ExtentId extent, bool needed_by_writes) {
  if (!std::exchange(live_[extent].changed, true)) changed_extents_.push_back(extent);
  if (needed_by_writes) live_[extent].version_needed = next_version();
  data_.extents[extent].as_cached = false;
}

void Table::count(const Copy& copy, bool added) {
  Usage& usage = usage_[copy.disk];
  usage.copies = added ? usage.copies + 1 : usage.copies - 1;
  if (copy.stale) usage.stale = added ? usage.stale + 1 : usage.stale - 1;
  ++arrangement_;
}

Encoder Table::encode_whole(uint64_t more_bytes) const {
  Encoder out;
  out.make_room(encoded_bytes(header(), disk_count(), placed_count()) + mark_bytes() + more_bytes);
  encode_header(out, header());
  for (DiskId id; id < disk_count(); ++id) encode_disk(out, id, disk(id));
  for (ExtentId extent; extent < extent_count(); ++extent) {
    if (placed(extent) || copy(key(extent, 0)).retired > 0) encode_extent(out, extent, data_);
  }
  for (size_t mark = 0; mark < kMarks; ++mark)
    encode_marks(out, static_cast<Mark>(mark), data_.mark_lists[mark]);
  return out;
}

Encoder Table::take_changes() {
  Encoder out;
  encode_header(out, header());
  for (const DiskId id : std::exchange(changed_disks_, {})) {
    encode_disk(out, id, disk(id));
    usage_[id].changed = false;
  }
  for (const ExtentId extent : std::exchange(changed_extents_, {})) {
    encode_extent(out, extent, data_);
    live_[extent].changed = false;
  }
  for (size_t mark = 0; mark < kMarks; ++mark) {
    if (changed_marks_[mark]) encode_marks(out, static_cast<Mark>(mark), data_.mark_lists[mark]);
  }
  changed_marks_.reset();
  ++version_;
  return out;
}

}  // namespace lull
