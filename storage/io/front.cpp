#include "storage/io/front.h"

namespace lull {
namespace {

// Hits this close together would have shared one wake-up.
constexpr Duration kOneWakeUp = std::chrono::minutes(5);
constexpr size_t kTrimsAtOnce = 64;

}  // namespace

// Ranges count from the start of the request.
struct Front::Reading {
  Request& request;
  std::optional<Keep> keep;
  std::deque<ReadCache::Watch> watches;  // one for each piece
  std::vector<Task<Error>> parts;
  Ranges stored;  // to be read from the disks
  bool missed = false;
  bool hit = false;
};

Front::Front(Runtime& runtime, const Members& members, const Table& table, const Policies& policies,
             ReadCache& cache, Trims& trims, Reader& reader, Writer& writer, Fetcher& fetcher)
    : runtime_(runtime),
      members_(members),
      table_(table),
      policies_(policies),
      cache_(cache),
      trims_(trims),
      reader_(reader),
      writer_(writer),
      fetcher_(fetcher) {}

Task<Error> Front::read_in_parts(Request& request) {
  const Geometry& geometry = table_.geometry();
  Admission::Run& run = admission_.follow_read(request.offset, request.length, runtime_.now());
  Reading reading{.request = request, .keep = admission_.keep_read(run, runtime_.now())};
  geometry.for_each_piece(request.offset, request.length,
                          [&](const Piece& piece, uint64_t before) { plan_piece(reading, piece, before); });
  for (const Range part : reading.stored) reading.parts.push_back(read_stored(request, part));
  if (reading.missed) {
    ++stats_.misses;
    admission_.note_miss(reading.stored.bytes(), runtime_.now());
    fetcher_.begin_miss();
  } else if (reading.hit) {
    ++stats_.hits;
  }
  look_ahead(request, run, reading.missed);

  const Error error = co_await all(std::move(reading.parts));
  if (reading.missed) fetcher_.end_miss();
  if (failed(error) || !reading.keep) co_return error;
  uint64_t before = 0;
  for (ReadCache::Watch& watch : reading.watches) {
    const Piece& piece = watch.piece();
    for (const Range part : reading.stored.within({before, before + piece.length})) {
      const Piece read{piece.extent, piece.offset + (part.from - before), part.length()};
      if (reading.keep == Keep::lasting || table_.placed(piece.extent))
        watch.offer(read, request.data.slice(part.from, part.length()), *reading.keep);
    }
    before += piece.length;
  }
  co_return Error::none;
}

// If a hard disk has to give some of the piece, it gives all of it. What is being written needs none: by the
// time that it is read, it is in a log or its disk is awake.
void Front::plan_piece(Reading& reading, const Piece& piece, uint64_t before) {
  const Request& request = reading.request;
  const uint64_t start = request.offset.bytes + before;
  ReadCache::Watch& watch = reading.watches.emplace_back(cache_, piece, false);
  const Ranges trimmed = trims_.within({start, start + piece.length}).moved(start, piece.offset);
  for (const Range range : trimmed)
    request.data.slice(before + (range.from - piece.offset), range.length()).clear();

  const Ranges wanted = Ranges(piece.range()).without(trimmed);
  Ranges cached = cache_.cached(piece).within(wanted);
  const auto needs_a_home = [&](Range range) { return reader_.needs_a_home(Piece::of(piece.extent, range)); };
  if (std::ranges::any_of(wanted.without(cached).without(watch.spoiled()), needs_a_home)) {
    cached = {};
    reading.missed = true;
  }
  reading.stored.add(wanted.without(cached).moved(piece.offset, before));
  if (cached.empty()) return;
  reading.hit = true;
  count_hit(reader_.sleeper_for(piece));
  for (const Range range : cached)
    reading.parts.push_back(
        read_cached(reading, watch, Piece::of(piece.extent, range), before + (range.from - piece.offset)));
}

Task<Error> Front::read_cached(Reading& reading, ReadCache::Watch& watch, Piece piece, uint64_t before) {
  Request& request = reading.request;
  const Buffer out = request.data.slice(before, piece.length);
  const bool found =
      co_await cache_.read(watch, piece, out, cause_of(request), reading.keep == Keep::lasting);
  if (found) {
    stats_.hit_bytes += piece.length;
    co_return Error::none;
  }
  const Range part{before, before + piece.length};
  co_return co_await read_stored(request, part);
}

// A part gets a buffer of its own, which the reader may have to abandon.
Task<Error> Front::read_stored(Request& request, Range part) {
  if (part.length() == request.length) co_return co_await reader_.read(request);
  Request smaller{.client = request.client,
                  .offset = request.offset + part.from,
                  .length = part.length(),
                  .data = request.data.like(part.length())};
  const Error error = co_await reader_.read(smaller);
  if (!failed(error)) request.data.slice(part.from, part.length()).copy_from(smaller.data);
  co_return error;
}

void Front::count_hit(std::optional<DiskId> sleeper) {
  if (!sleeper) return;
  const auto [last, is_first] = spared_at_.try_emplace(*sleeper, runtime_.now());
  const Time earlier = std::exchange(last->second, runtime_.now());
  if (is_first || runtime_.now() - earlier > kOneWakeUp) ++stats_.wake_ups_avoided;
}

// Guessing pays only where a read may find its disk asleep.
void Front::look_ahead(const Request& request, Admission::Run& run, bool missed) {
  const Time now = runtime_.now();
  const bool is_slow = Admission::is_slow_reader(run, now);
  if (!is_slow && !(missed && admission_.wants_surroundings(run, now))) return;
  const Piece piece = table_.geometry().piece_at(request.offset, request.length);
  const CacheDisk* disk = cache_.disk_for(piece.extent);
  const auto may_sleep = [&](DiskId home) {
    const Spindle& spindle = members_[home].spindle();
    return (spindle.can_reach(Speed::standby) || spindle.can_reach(Speed::parked)) &&
           (policies_.view().reads_may_wait() || members_[home].steering().pinned_speed() > Speed::low);
  };
  if (disk == nullptr || std::ranges::none_of(table_.homes(piece.extent), may_sleep)) return;
  if (!is_slow) return fetcher_.fetch_around(request.offset, disk->layout().bytes());

  const uint64_t next = std::max(run.end, run.fetched_to);
  if (next >= table_.header().size_bytes) return;
  const bool is_awake = !reader_.sleeper_for(table_.geometry().piece_at({next}, 1));
  if (const std::optional<Range> stretch = admission_.next_stretch(run, cache_.room_ahead(), is_awake, now))
    fetcher_.fetch_ahead(*stretch);
}

Task<Error> Front::write(const Request& request) { return carry_out(request, false); }

Task<Error> Front::carry_out(const Request& request, bool was_put_off) {
  if (!cache_.exists()) {
    const InFlight::Ticket ticket(cache_.unwatched_writes());
    co_return co_await writer_.write(request, was_put_off);
  }
  std::deque<ReadCache::Watch> watches;
  table_.geometry().for_each_piece(request.offset, request.length, [&](const Piece& piece, uint64_t) {
    watches.emplace_back(cache_, piece, true);
  });
  const bool has_data = request.kind == Request::Kind::write;
  const bool is_small = has_data && admission_.keeps_write(request.offset, request.length, runtime_.now());
  const Error error = co_await writer_.write(request, was_put_off);
  if (failed(error) || !has_data) co_return error;
  uint64_t before = 0;
  for (ReadCache::Watch& watch : watches) {
    const Piece& piece = watch.piece();
    if (is_small || watch.displaced_lasting())
      watch.offer(piece, request.data.slice(before, piece.length), Keep::lasting);
    before += piece.length;
  }
  co_return Error::none;
}

Task<Error> Front::carry_out_trim(Range range) {
  const Request request{
      .kind = Request::Kind::zero, .offset = {range.from}, .length = range.length(), .is_trim = true};
  co_return co_await carry_out(request, true);
}

Task<> Front::catch_up_on_trims(uint64_t replays) {
  uint64_t wake_ups = members_.failures() + (table_.has_parity() ? replays : 0);
  for (const auto& member : members_) wake_ups += member->spindle().energy().spin_ups;
  if (std::exchange(wake_ups_seen_, wake_ups) == wake_ups) co_return;
  for (uint64_t next = 0; runtime_.running() && trims_.first_from(next);) {
    std::vector<Task<Error>> trims;
    for (size_t looks = 0; looks < kTrimsAtOnce; ++looks) {
      const std::optional<Range> range = trims_.first_from(next);
      if (!range) break;
      const Piece piece = table_.geometry().piece_at({range->from}, range->length());
      next = range->from + piece.length;
      if (!writer_.must_put_off_trim(piece)) trims.push_back(carry_out_trim({range->from, next}));
    }
    co_await all(std::move(trims));
    co_await runtime_.loop().sleep(std::chrono::microseconds(100));  // so that clients get their turn
  }
}

}  // namespace lull
