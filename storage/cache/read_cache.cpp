#include "storage/cache/read_cache.h"

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr Duration kLookEvery = std::chrono::seconds(5);
constexpr Duration kQuietBeforeSave = std::chrono::seconds(10);
constexpr Duration kLongestUnsaved = std::chrono::minutes(15);
constexpr double kWearForSaves = 0.1;          // of a disk's allowance, at most
constexpr uint64_t kBytesPerDisk = 64 * kMiB;  // of addresses in a row, if there are several disks

}  // namespace

// Writes take effect in the order in which they begin, so one is spoiled only by a later one.
ReadCache::Watch::Watch(ReadCache& cache, const Piece& piece, bool writes)
    : cache_(cache), piece_(piece), writes_(writes) {
  if (cache.unwatched_.count() > 0) spoiled_.add(piece.range());
  std::list<Watch*>& others = cache.watches_of(piece.extent);
  for (Watch* other : others) {
    const bool overlaps = other->piece_.extent == piece.extent && other->piece_.offset < piece.end() &&
                          piece.offset < other->piece_.end();
    if (overlaps && writes) other->spoiled_.add(piece.range());
    if (overlaps && !writes && other->writes_) spoiled_.add(other->piece_.range());
  }
  place_ = others.insert(others.end(), this);
  if (!writes) return;

  if (cache.written_in_save_) cache.written_in_save_->insert(piece.extent);
  for (CacheDisk& disk : cache.disks_) {
    for (const CacheLine& line : disk.index().find(cache.addresses_of(piece)))
      displaced_lasting_ |= disk.index().keep_of(line) == Keep::lasting;
    if (disk.index().erase(cache.addresses_of(piece))) cache.note_change();
  }
}

void ReadCache::Watch::offer(const Piece& part, const Buffer& data, Keep keep) {
  ensure(part.extent == piece_.extent && piece_.offset <= part.offset && part.end() <= piece_.end(),
         "only what has been watched is cached");
  CacheDisk* disk = cache_.disk_for(part.extent);
  if (disk == nullptr || cache_.table_.unsynced(part.extent)) return;
  if (planted(PlantedBug::cache_overtaken_read)) spoiled_ = {};
  for (const Range range : Ranges(part.range()).without(spoiled_)) {
    disk->store(cache_.addresses_of(Piece::of(part.extent, range)).from,
                data.slice(range.from - part.offset, range.length()), keep);
  }
  cache_.note_change();
}

ReadCache::ReadCache(Runtime& runtime, Members& members, Table& table, const LogIndex& index,
                     Committer& committer, DataPath& data, Flusher& flusher, Random& random)
    : runtime_(runtime),
      members_(members),
      table_(table),
      index_(index),
      committer_(committer),
      data_(data),
      flusher_(flusher),
      random_(random),
      unwatched_(runtime.loop()) {}

Range ReadCache::addresses_of(const Piece& piece) const {
  const uint64_t start = piece.extent * table_.extent_bytes();
  return {start + piece.offset, start + piece.end()};
}

void ReadCache::note_change() {
  last_change_ = runtime_.now();
  unsaved_since_ = std::min(unsaved_since_, last_change_);
}

void ReadCache::find_new_disks() {
  for (const DiskId disk : table_.log_disks()) {
    if (on(disk) != nullptr || !members_[disk].in_service()) continue;
    const uint64_t most = members_[disk].settings().read_cache_bytes.value_or(UINT64_MAX);
    if (const CacheLayout layout = lay_out_cache(table_.disk(disk).areas, most); layout.segments > 0)
      disks_.emplace_back(runtime_, members_, table_, data_, disk, layout);
  }
}

const CacheDisk* ReadCache::on(DiskId disk) const {
  const auto found = std::ranges::find(disks_, disk, &CacheDisk::id);
  return found != disks_.end() ? &*found : nullptr;
}

uint64_t ReadCache::room_ahead() const {
  uint64_t bytes = 0;
  for (const CacheDisk& disk : disks_) bytes += disk.is_at_hand() ? disk.index().room_ahead() : 0;
  return bytes;
}

// Each disk that works gets a share of the addresses by its size.
CacheDisk* ReadCache::disk_for(ExtentId extent) {
  const auto weight = [&](const CacheDisk& disk) {
    return members_[disk.id()].in_service() ? disk.layout().bytes() : 0;
  };
  uint64_t total = 0;
  for (const CacheDisk& disk : disks_) total += weight(disk);
  if (total == 0) return nullptr;
  const uint64_t stretch = table_.extent_bytes() < kMiB ? table_.extent_bytes() : kBytesPerDisk;
  uint64_t point = Random(extent * table_.extent_bytes() / stretch).below(total);
  for (CacheDisk& disk : disks_) {
    if (point < weight(disk)) return disk.is_at_hand() ? &disk : nullptr;
    point -= weight(disk);
  }
  return nullptr;
}

Ranges ReadCache::cached(const Piece& piece) {
  Ranges ranges;
  const Range addresses = addresses_of(piece);
  if (const CacheDisk* disk = disk_for(piece.extent)) {
    for (const CacheLine& line : disk->index().find(addresses)) ranges.add({line.address, line.end()});
  }
  return ranges.within(addresses).moved(addresses.from, piece.offset);
}

Task<bool> ReadCache::read(Watch& watch, Piece piece, Buffer out, Cause cause, bool lasting) {
  CacheDisk* disk = disk_for(piece.extent);
  if (disk == nullptr) co_return false;
  const Range addresses = addresses_of(piece);
  std::vector<Task<bool>> reads;
  uint64_t found_bytes = 0;
  bool is_ageing = false;
  for (const CacheLine& line : disk->index().find(addresses)) {
    const Range part{std::max(addresses.from, uint64_t{line.address}), std::min(addresses.to, line.end())};
    found_bytes += part.length();
    is_ageing |= disk->index().is_ageing(line);
    reads.push_back(disk->read(line, part.from, out.slice(part.from - addresses.from, part.length()), cause));
  }
  bool whole = found_bytes == piece.length;
  for (Task<bool>& each : reads) {
    const bool sound = co_await each;
    whole &= sound;
  }
  if (whole && lasting && is_ageing) watch.offer(piece, out, Keep::lasting);
  co_return whole;
}

bool ReadCache::is_valid(const CacheLine& line) const {
  const uint64_t extent_bytes = table_.extent_bytes();
  const uint64_t offset = line.address % extent_bytes;
  const uint64_t length = line.sectors * kSectorBytes;
  if (line.address / extent_bytes >= table_.extent_count() || offset + length > extent_bytes) return false;
  const ExtentId extent(line.address / extent_bytes);
  if (!table_.is_as_cached(extent) && !planted(PlantedBug::trust_saved_cache)) return false;
  const auto is_later = [&](const IndexEntry& entry) {
    return entry.sequence() > table_.header().cache_sequence;
  };
  return std::ranges::none_of(table_.keys(extent), [&](CopyKey key) {
    return std::ranges::any_of(index_.entries(key, offset, length), is_later);
  });
}

Task<> ReadCache::load() {
  const InFlight::Ticket ticket(runtime_.operations());
  find_new_disks();
  const uint64_t nonce = table_.header().cache_nonce;
  for (size_t i = 0; i < disks_.size() && nonce != 0; ++i)
    co_await disks_[i].load(nonce, std::bind_front(&ReadCache::is_valid, this));
}

// Lines may hold writes that are not durable yet, so those are made durable before the table vouches for
// them.
Task<> ReadCache::save() {
  if (std::ranges::none_of(disks_, &CacheDisk::is_at_hand) || unsaved_since_ == kNever) co_return;
  const InFlight::Ticket ticket(runtime_.operations());
  unsaved_since_ = kNever;
  std::set<ExtentId>& written = written_in_save_.emplace();
  for (const std::list<Watch*>& watches : watches_) {
    for (const Watch* watch : watches) {
      if (watch->writes_) written.insert(watch->piece_.extent);
    }
  }
  const uint64_t sequence = table_.header().last_sequence;
  const uint64_t nonce = ((random_.next() | 2) & ~uint64_t{1}) | (~table_.header().cache_nonce & 1);
  std::vector<bool> has_lines(table_.extent_count());
  const std::function<void(const CacheLine&)> note = [&](const CacheLine& line) {
    has_lines.resize(table_.extent_count());
    has_lines[line.address / table_.extent_bytes()] = true;
  };
  for (CacheDisk& disk : disks_) {
    if (disk.is_at_hand()) co_await disk.save(nonce, note);
  }
  co_await flusher_.settle();

  if (!runtime_.failed() && !committer_.is_behind()) {
    table_.note_cache_saved(nonce, sequence);
    for (ExtentId extent; extent < has_lines.size(); ++extent) {
      if (!has_lines[extent] || !table_.placed(extent)) continue;
      const bool is_steady = !table_.dirty(extent) && !written.contains(extent);
      table_.set_as_cached(extent, is_steady);
      if (!is_steady) note_change();  // so that it is tried again
    }
  }
  written_in_save_.reset();
}

bool ReadCache::is_save_due() const {
  if (unsaved_since_ == kNever || committer_.would_wake_a_disk()) return false;
  const Duration unsaved = runtime_.now() - unsaved_since_;
  const auto is_affordable = [&](const CacheDisk& disk) {
    return static_cast<double>(disk.index().memory_bytes()) <=
           kWearForSaves * disk.bytes_per_day() * to_seconds(unsaved) / kSecondsPerDay;
  };
  return (runtime_.now() - last_change_ >= kQuietBeforeSave || unsaved >= kLongestUnsaved) &&
         std::ranges::all_of(disks_, is_affordable);
}

Task<> ReadCache::run() {
  for (Time next{}; runtime_.running();) {
    if (runtime_.now() < next) {
      co_await runtime_.rest_until(next);
      continue;
    }
    find_new_disks();
    if (is_save_due()) {
      co_await save();
      if (!committer_.would_wake_a_disk()) co_await committer_.commit(Urgency::background);
    }
    next = runtime_.now() + kLookEvery;
  }
}

}  // namespace lull
