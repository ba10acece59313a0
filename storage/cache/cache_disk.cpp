#include "storage/cache/cache_disk.h"

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

// Its writes are background work, so that they yield to the log's.
constexpr IoStyle kStyle{
    .cause = {.what = "read-cache", .is_upkeep = true}, .background = true, .uncached = true};
constexpr uint64_t kMostUnwrittenBytes = 64 * kMiB;
constexpr uint64_t kImageStepBytes = 256 * kKiB;
constexpr Duration kRestAfterError = std::chrono::minutes(10);
// An SSD is rated for about a third of its size a day, and a small `log` disk is a partition of a larger one.
constexpr uint64_t kLeastBytesPerDay = 32 * kGiB;
constexpr double kWearKeptForLasting = 0.125;

double daily_bytes(const Member& member) {
  const uint64_t by_size = std::max(kLeastBytesPerDay, member.traits().size_bytes / 4);
  return static_cast<double>(member.settings().read_cache_bytes_per_day.value_or(by_size));
}

}  // namespace

CacheDisk::CacheDisk(Runtime& runtime, Members& members, const Table& table, DataPath& data, DiskId disk,
                     const CacheLayout& layout)
    : runtime_(runtime),
      members_(members),
      table_(table),
      data_(data),
      disk_(disk),
      layout_(layout),
      index_(layout),
      wear_(daily_bytes(members[disk]), runtime.now()),
      written_(runtime.loop()) {}

bool CacheDisk::is_at_hand() const { return members_[disk_].stays_awake() && !runtime_.failed(); }

bool CacheDisk::accepts(Keep keep) const {
  const double reserve = keep == Keep::lasting ? 0 : kWearKeptForLasting * wear_.per_day();
  return is_at_hand() && runtime_.now() >= rests_until_ && wear_.left(runtime_.now()) > reserve + 1;
}

// Half of the room is left for clients, who do not wait.
Task<> CacheDisk::wait_for_room(uint64_t bytes) {
  const uint64_t most = std::min(kMostUnwrittenBytes / 2, layout_.bytes() / 8);
  while (unwritten_bytes_ > 0 && unwritten_bytes_ + bytes > most) co_await written_.wait();
}

void CacheDisk::store(uint64_t address, const Buffer& data, Keep keep) {
  const uint64_t end = round_down(address + data.size(), kSectorBytes);
  const uint64_t most = std::min(kMaxLineBytes, layout_.segment_bytes);
  for (uint64_t at = round_up(address, kSectorBytes); at < end; at += most) {
    if (!accepts(keep) || unwritten_bytes_ >= kMostUnwrittenBytes) return;
    const uint64_t length = std::min(most, end - at);
    std::optional<CacheLine> line = index_.begin_write(keep, length);
    if (!line) return;
    const Buffer bytes = data.like(round_up(length, kPageBytes));
    bytes.slice(0, length).copy_from(data.slice(at - address, length));
    bytes.slice(length, bytes.size() - length).clear();
    line->address = at;
    line->sum = checksum(bytes.slice(0, length).bytes(), table_.disk(disk_).uuid);
    index_.insert(*line);
    write_line(*line, bytes).detach();
  }
}

Task<> CacheDisk::write_line(CacheLine line, Buffer bytes) {
  const InFlight::Ticket ticket(runtime_.operations());
  const DiskOffset place = place_of(line);
  unwritten_[place] = bytes;
  unwritten_bytes_ += bytes.size();
  co_await write(place, bytes);
  unwritten_.erase(place);
  unwritten_bytes_ -= bytes.size();
  index_.end_write(line);
  written_.notify();
}

Task<Error> CacheDisk::write(DiskOffset offset, Buffer bytes) {
  wear_.spend(static_cast<double>(bytes.size()), runtime_.now());
  written_bytes_ += bytes.size();
  const Error error = co_await data_.write_cache(disk_, offset, bytes, kStyle);
  if (failed(error)) rests_until_ = runtime_.now() + kRestAfterError;
  co_return error;
}

Task<bool> CacheDisk::read(CacheLine line, uint64_t address, Buffer out, Cause cause) {
  const InFlight::Ticket ticket(runtime_.operations());
  const uint64_t stored_bytes = line.stored * kSectorBytes;
  Buffer bytes;
  Error error = Error::none;
  if (const auto unwritten = unwritten_.find(place_of(line)); unwritten != unwritten_.end()) {
    bytes = unwritten->second;
  } else {
    bytes = out.like(round_up(stored_bytes, kPageBytes));
    const IoStyle style{.cause = cause, .uncached = true};
    error = co_await data_.read_cache(disk_, place_of(line), bytes, style);
  }
  const bool is_sound = !failed(error) && bytes.size() >= stored_bytes &&
                        (planted(PlantedBug::skip_line_verify) ||
                         checksum(bytes.slice(0, stored_bytes).bytes(), table_.disk(disk_).uuid) == line.sum);
  if (is_sound) {
    out.copy_from(bytes.slice((line.skipped * kSectorBytes) + (address - line.address), out.size()));
  } else {
    index_.erase({line.address, line.end()});
  }
  co_return is_sound;
}

uint64_t CacheDisk::seed_of(uint64_t nonce) const {
  return cache_seed(layout_, nonce, table_.disk(disk_).uuid, table_.disk(disk_).drops);
}

// A step at a time, while the index goes on changing. An image that is cut short is a smaller cache.
Task<> CacheDisk::save(uint64_t nonce, std::function<void(const CacheLine&)> note) {
  Member& member = members_[disk_];
  const Member::Use use(member);
  const std::vector<CacheSegment> segments = index_.segments_in_use();
  const uint64_t seed = seed_of(nonce);
  size_t next_segment = 0;
  uint64_t next_address = 0;
  bool ended = false;
  for (uint64_t at = 0; at < layout_.image_bytes && !ended && !runtime_.failed(); at += kImageStepBytes) {
    const Buffer step = Buffer::allocate(std::min(kImageStepBytes, layout_.image_bytes - at));
    uint64_t length = 0;
    for (; length < step.size() && !ended; length += kPageBytes) {
      CachePage page;
      while (next_segment < segments.size() && !page.is_full())
        page.segments.push_back(segments[next_segment++]);
      page.lines = index_.first_from(next_address, CachePage::kMostEntries - page.segments.size());
      std::ranges::for_each(page.lines, note);
      if (!page.lines.empty()) next_address = page.lines.back().end();
      page.last = ended = !page.is_full();
      encode_cache_page(page, seed, (at + length) / kPageBytes, step.slice(length, kPageBytes).bytes());
    }
    const Buffer pages = step.slice(0, length);
    const Error error = co_await write(layout_.image(nonce) + at, pages);
    if (failed(error)) co_return;
  }
  co_await member.flush();
}

Task<> CacheDisk::load(uint64_t nonce, std::function<bool(const CacheLine&)> is_valid) {
  for (uint64_t at = 0; at < layout_.image_bytes && is_at_hand(); at += kImageStepBytes) {
    const Buffer step = Buffer::allocate(std::min(kImageStepBytes, layout_.image_bytes - at));
    const Error error = co_await data_.read_cache(disk_, layout_.image(nonce) + at, step, kStyle);
    if (failed(error)) co_return;
    for (uint64_t done = 0; done < step.size(); done += kPageBytes) {
      const std::optional<CachePage> page = decode_cache_page(step.slice(done, kPageBytes).bytes(), layout_,
                                                              seed_of(nonce), (at + done) / kPageBytes);
      if (!page) co_return;
      for (const CacheSegment segment : page->segments) index_.restore(segment);
      for (const CacheLine& line : page->lines) {
        if (is_valid(line)) index_.insert(line);
      }
      if (page->last) co_return;
    }
  }
}

}  // namespace lull
