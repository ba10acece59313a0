#include "storage/io/reader.h"

#include <algorithm>
#include <set>

namespace lull {
namespace {

// What it costs to read from a disk now, cheapest first.
enum class Cost : uint8_t { free, in_the_way, changing_speed, parked, asleep, pinned_asleep, unusable };

Cost cost_of_reading(const Member& member) {
  const Steering& steering = member.steering();
  if (member.awake()) return steering.reserved() || steering.about_to_sleep() ? Cost::in_the_way : Cost::free;
  if (serves_io(member.spindle().speed())) return Cost::changing_speed;
  if (steering.pinned_speed()) return Cost::pinned_asleep;
  return member.spindle().speed() == Speed::parked ? Cost::parked : Cost::asleep;
}

}  // namespace

Cause cause_of(const Request& read) {
  return {.what = read.kind == Request::Kind::read ? "read" : "cache",
          .from_client = true,
          .client = read.client,
          .offset = read.offset,
          .length = read.length};
}

Reader::Reader(const Runtime& runtime, Members& members, Table& table, const Redundancy& redundancy,
               Locks& locks, Damage& damage, const Policies& policies, CopyReader& copy_reader,
               Copier& copier)
    : runtime_(runtime),
      members_(members),
      table_(table),
      redundancy_(redundancy),
      locks_(locks),
      damage_(damage),
      policies_(policies),
      copy_reader_(copy_reader),
      copier_(copier) {}

// If a disk fails meanwhile, the whole request is read again, into a buffer that no abandoned read can reach.
Task<Error> Reader::read(Request& request) {
  const IoStyle style{.cause = cause_of(request)};
  bool waits = false;
  for (;;) {
    const uint64_t failures = members_.failures();
    Runs::Run* run = redundancy_.is_redundant() ? &runs_.follow(request.offset, request.length) : nullptr;
    absl::InlinedVector<Task<Error>, 2> pieces;
    table_.geometry().for_each_piece(
        request.offset, request.length, [&](const Piece& piece, uint64_t before) {
          waits = waits || sleeper_for(piece);
          pieces.push_back(read_piece(piece, request.data.slice(before, piece.length), style, run));
        });
    Error first = Error::none;
    for (Task<Error>& piece : pieces) {
      const Error error = co_await piece;
      if (!failed(first)) first = error;
    }
    if (members_.failures() == failures) {
      reads_waited_ += waits ? 1 : 0;
      co_return first;
    }
    request.data = request.data.like(request.length);
  }
}

Task<Error> Reader::fetch(Piece piece, Buffer out) {
  const IoStyle style{.cause = {.what = "read-ahead"}, .uncached = true};
  const uint64_t failures = members_.failures();
  Runs::Run first_copy{.bytes = 1};  // so that the other copies' disks can fall asleep
  const Error error = co_await read_piece(piece, out, style, &first_copy);
  co_return members_.failures() == failures ? error : Error::io;
}

bool Reader::needs_a_home(const Piece& piece) const {
  if (!table_.placed(piece.extent)) return false;
  return std::ranges::all_of(redundancy_.sources(piece.extent),
                             [&](CopyKey key) { return copy_reader_.is_partly_at_home(key, piece); });
}

std::optional<DiskId> Reader::sleeper_for(const Piece& piece) const {
  std::optional<DiskId> first;
  for (size_t i = 0; table_.placed(piece.extent) && i < redundancy_.copies_per_extent(); ++i) {
    const CopyKey key = table_.key(piece.extent, i);
    if (!redundancy_.usable(key)) continue;
    const DiskId home = table_.copy(key).disk;
    if (members_[home].stays_awake() && table_.hosts_of(home).empty() && !redundancy_.has_parity())
      return std::nullopt;
    const Homes disks = copy_reader_.disks_to_read(key, piece);
    const auto* sleeper =
        std::ranges::find_if(disks, [&](DiskId disk) { return !members_[disk].stays_awake(); });
    if (sleeper == disks.end()) return std::nullopt;
    if (!first) first = *sleeper;
  }
  return first;
}

// The cheapest usable copy. If there is none, or the extent has no homes, it gives the first.
CopyKey Reader::choose(const Piece& piece, Runs::Run* run) {
  if (!redundancy_.is_redundant() || !table_.placed(piece.extent)) return table_.key(piece.extent, 0);

  CopyKeys best;
  Cost least = Cost::unusable;
  for (const CopyKey key : table_.keys(piece.extent)) {
    if (!redundancy_.usable(key)) continue;
    Cost cost = Cost::free;
    for (const DiskId disk : copy_reader_.disks_to_read(key, piece))
      cost = std::max(cost, cost_of_reading(members_[disk]));
    if (cost < least) best.clear();
    least = std::min(least, cost);
    if (cost == least) best.push_back(key);
  }
  if (best.empty()) return table_.key(piece.extent, 0);
  // Sleepers are always taken in one order, so that reads wake one of them and not all.
  if (best.size() == 1 || least > Cost::in_the_way) return best.front();

  Homes disks;
  for (const CopyKey key : best) disks.push_back(table_.copy(key).disk);
  if (const std::optional<DiskId> wanted = policies_.power().read_from(policies_.view(), disks)) {
    const auto* found = std::ranges::find(disks, *wanted);
    if (found != disks.end()) return best[static_cast<size_t>(found - disks.begin())];
  }
  if (run != nullptr && run->bytes > 0 && std::ranges::count(best, table_.key(piece.extent, run->copy)) > 0) {
    return table_.key(piece.extent, run->copy);
  }
  std::ranges::rotate(best, best.begin() + static_cast<ptrdiff_t>(turn_++ % best.size()));
  const CopyKey key = *std::ranges::min_element(
      best, {}, [&](CopyKey each) { return members_[table_.copy(each).disk].uses(); });
  if (run != nullptr) run->copy = table_.index_of(key);
  return key;
}

Task<Error> Reader::read_piece(Piece piece, Buffer out, const IoStyle& style, Runs::Run* run) {
  if (style.cause.from_client) table_.count_access(piece.extent);
  const CopyKey key = choose(piece, run);
  std::optional<CopyKey> bad;
  {
    Locks::Owner owner;
    Locks::Lock lock(locks_, owner, key, piece, Access::shared);
    co_await lock;
    if (!table_.placed(piece.extent) && !runtime_.failed()) {
      out.clear();
      co_return Error::none;
    }
    if (!runtime_.failed() && redundancy_.usable(key) && !table_.unsynced(piece.extent)) {
      const Error error = co_await copy_reader_.read(key, piece, out, style);
      if (!failed(error)) co_return Error::none;
      bad = key;
    }
  }
  co_return co_await read_from_any_copy(piece, out, style, bad);
}

// The slow way, with every copy locked. One that is known to be `bad` is tried last.
Task<Error> Reader::read_from_any_copy(Piece piece, Buffer out, IoStyle style, std::optional<CopyKey> bad) {
  const auto needs_sync = [&] { return table_.unsynced(piece.extent) && !runtime_.failed(); };
  for (;;) {
    if (needs_sync()) {
      const uint64_t failures = members_.failures();
      const Error error = co_await copier_.sync_now(piece.extent, style.cause);
      if (failed(error) && members_.failures() == failures) co_return Error::io;
    }
    Locks::Owner owner;
    std::deque<Locks::Lock> locks;
    for (const CopyKey key : table_.keys(piece.extent))
      locks.emplace_back(locks_, owner, key, piece, Access::shared);
    for (Locks::Lock& lock : locks) co_await lock;
    if (needs_sync()) continue;
    if (!table_.placed(piece.extent)) {
      out.clear();
      co_return Error::none;
    }

    CopyKeys sources = redundancy_.sources(piece.extent);
    std::ranges::stable_sort(sources, {}, [&](CopyKey key) { return key == bad; });
    const uint64_t failures = members_.failures();
    Gathered gathered{.bad = bad ? Ranges(piece.range()) : Ranges()};
    co_await copy_reader_.gather(sources, piece, out, style, gathered);
    if (members_.failures() == failures && !sources.empty()) {
      damage_.note_lost(piece.extent, gathered.lost);
      damage_.suspect(piece.extent, gathered.bad);
    }
    co_return gathered.lost.empty() ? Error::none : Error::io;
  }
}

Task<> Reader::wake_for(const Request& request) {
  std::set<DiskId> disks;
  table_.geometry().for_each_piece(request.offset, request.length, [&](const Piece& piece, uint64_t) {
    if (!table_.placed(piece.extent)) return;
    for (const DiskId disk : copy_reader_.disks_to_read(choose(piece, nullptr), piece)) disks.insert(disk);
  });
  std::vector<Task<>> wakes;
  wakes.reserve(disks.size());
  for (const DiskId disk : disks) wakes.push_back(members_[disk].wake_for_read(cause_of(request)));
  for (Task<>& wake : wakes) co_await wake;
}

}  // namespace lull
