#include "storage/io/fetcher.h"

namespace lull {
namespace {

constexpr uint64_t kStepBytes = 2 * kMiB;
// A wake-up costs as much energy as reading for 17 s, and this takes half of one.
constexpr uint64_t kAroundBytes = 64 * kMiB;
constexpr uint64_t kLeastWindows = 64;  // that the cache could hold
constexpr size_t kMostQueued = 64;
constexpr Duration kQuiet = std::chrono::seconds(1);

}  // namespace

void Fetcher::fetch_ahead(Range in_volume) {
  in_volume = {round_down(in_volume.from, kPageBytes), std::min(in_volume.to, table_.header().size_bytes)};
  if (in_volume.from < in_volume.to && ahead_.size() < kMostQueued) ahead_.push_back(in_volume);
  poke();
}

void Fetcher::fetch_around(VolumeOffset miss, uint64_t cache_bytes) {
  const uint64_t bytes =
      std::clamp(std::bit_floor(cache_bytes / kLeastWindows), 2 * kPageBytes, kAroundBytes);
  const uint64_t from = round_down(miss.bytes, bytes);
  const Range window{from, std::min(from + bytes, table_.header().size_bytes)};
  if (std::ranges::count(around_, window.to, &Range::to) > 0) return;
  around_.push_front(window);
  if (around_.size() > kMostQueued) around_.pop_back();
  poke();
}

void Fetcher::end_miss() {
  last_miss_ = runtime_.now();
  if (--misses_ == 0 && !around_.empty()) poke();
}

Task<> Fetcher::run() {
  while (runtime_.running()) {
    const Time quiet_at = around_.empty() || misses_ > 0 ? kNever : last_miss_ + kQuiet;
    if (!ahead_.empty()) {
      co_await take_step(ahead_, Keep::ahead);
    } else if (runtime_.now() >= quiet_at) {
      co_await take_step(around_, Keep::nearby);
    } else {
      co_await poked_.wait_until(quiet_at);
    }
  }
}

Task<> Fetcher::take_step(std::deque<Range>& queue, Keep keep) {
  const Range range = queue.front();
  const Piece piece = table_.geometry().piece_at(
      {range.from}, std::min(range.to, round_up(range.from + 1, kStepBytes)) - range.from);
  queue.front().from += piece.length;
  if (queue.front().length() == 0) queue.pop_front();
  const bool goes_on = co_await fetch(piece, keep);
  if (!goes_on) queue.clear();
  co_await runtime_.loop().yield();
}

// False if the cache takes no more.
Task<bool> Fetcher::fetch(Piece piece, Keep keep) {
  CacheDisk* disk = cache_.disk_for(piece.extent);
  if (disk == nullptr || !disk->accepts(keep)) co_return false;
  co_await disk->wait_for_room(piece.length);

  const InFlight::Ticket ticket(runtime_.operations());
  piece = Piece::of(piece.extent, Ranges(piece.range()).without(cache_.cached(piece)).hull());
  if (piece.length == 0 || !runtime_.running() || table_.unsynced(piece.extent) ||
      !reader_.needs_a_home(piece) || (keep == Keep::nearby && reader_.sleeper_for(piece)))
    co_return true;
  std::deque<Member::Use> uses;
  for (const DiskId home : table_.homes(piece.extent)) {
    if (members_[home].stays_awake()) uses.emplace_back(members_[home]);
  }
  ReadCache::Watch watch(cache_, piece, false);
  const Buffer data = runtime_.new_buffer(piece.length);
  const Error error = co_await reader_.fetch(piece, data);
  if (failed(error)) co_return true;
  for (const Range gap : Ranges(piece.range()).without(cache_.cached(piece)))
    watch.offer(Piece::of(piece.extent, gap), data.slice(gap.from - piece.offset, gap.length()), keep);
  co_return true;
}

}  // namespace lull
