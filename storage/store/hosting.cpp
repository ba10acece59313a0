#include "storage/store/hosting.h"

#include <algorithm>

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr unsigned kExactMarks = 4;  // in quick succession, after which each reaches eight times as far
constexpr Duration kQuietLogs = std::chrono::minutes(1);
constexpr size_t kMostGathered = 1024;

}  // namespace

Hosting::Hosting(Runtime& runtime, const Members& members, Table& table, const Redundancy& redundancy)
    : runtime_(runtime), members_(members), table_(table), redundancy_(redundancy) {
  for (DiskId host; host < table.disk_count(); ++host) {
    for (const DiskId home : table.disk(host).guests) pairs_[{home, host}] = {};
  }
}

Hosting::Use::Use(Hosting& hosting, DiskId host, DiskId home, const Piece& piece)
    : hosting_(hosting), key_(home, host) {
  ensure(hosting.table_.hosts(host, home), "the table names a host before it takes a record");
  State& state = hosting.pairs_[key_];
  ++state.users;
  ++state.uses;
  state.last_used = hosting.runtime_.now();
  hosting.mark_logged(piece);
}

Hosting::Use::~Use() { --hosting_.pairs_[key_].users; }

uint64_t Hosting::Use::version_needed() const {
  return std::max(hosting_.pairs_[key_].version_needed, hosting_.logged_version_);
}

void Hosting::mark_logged(const Piece& piece) {
  const Geometry& geometry = table_.geometry();
  const Range range = geometry.to_volume(piece.extent, Ranges(piece.range())).hull();
  if (table_.marks(Mark::logged).covers(range) || planted(PlantedBug::skip_logged_mark)) return;
  if (std::exchange(logged_version_, table_.next_version()) != logged_version_)
    marking_.raise(runtime_.now());
  const unsigned steps =
      std::clamp(marking_.level(runtime_.now()), kExactMarks, kExactMarks + 10) - kExactMarks;
  const uint64_t reach = geometry.granule_bytes() << (3 * steps);
  Ranges logged = table_.marks(Mark::logged);
  logged.add({round_down(range.from, reach), round_up(range.to, reach)});
  table_.set_marks(Mark::logged, logged);
}

// A record that is not in the index has been retired, or lies under one that is.
void Hosting::narrow_logged_ranges(const LogIndex& index) {
  const auto is_busy = [&](const auto& pair) {
    return pair.second.users > 0 || runtime_.now() - pair.second.last_used < kQuietLogs;
  };
  const std::pair now(logged_version_, index.erasures());
  if (std::ranges::any_of(pairs_, is_busy) || std::exchange(narrowed_at_, now) == now) return;
  const Geometry& geometry = table_.geometry();
  const uint64_t granule = geometry.granule_bytes();
  Ranges live;
  index.for_each([&](const IndexEntry& entry) {
    const Range granules{round_down(entry.offset(), granule), round_up(entry.range().to, granule)};
    live.add(geometry.to_volume(table_.extent_of(entry.key()), Ranges(granules)));
    if (live.size() > kMostGathered) live.coarsen(kMostGathered / 2);
  });
  const Ranges before = table_.marks(Mark::logged);
  table_.set_marks(Mark::logged, live);
  if (!table_.marks(Mark::logged).without(before).empty())
    narrowed_at_.first = logged_version_ = table_.next_version();
}

bool Hosting::allows(DiskId host, DiskId home) const {
  if (host >= members_.size() || home >= members_.size()) return false;
  // A disk that has been removed stays in service until that is durable.
  const auto works = [&](DiskId disk) { return members_[disk].in_service() && table_.is_in(disk); };
  if (!works(host) || !works(home)) return false;
  if (host != home && (suspensions_ > 0 || table_.disk(host).leaving)) return false;
  return redundancy_.may_host(host, home);
}

void Hosting::begin(DiskId host, DiskId home) {
  ensure(allows(host, home), "no two copies of an extent come to depend on one disk");
  table_.add_guest(host, home);
  State& state = pairs_[{home, host}];
  state.last_used = runtime_.now();
  state.version_needed = table_.next_version();
}

void Hosting::count_entry(DiskId host, DiskId home, int change) {
  pairs_[{home, host}].entries += static_cast<size_t>(change);
}

std::vector<Hosting::Pair> Hosting::pairs_with_records() const {
  std::vector<Pair> found;
  for (const auto& [key, state] : pairs_) {
    if (state.entries > 0) found.push_back({.host = key.second, .home = key.first});
  }
  return found;
}

std::vector<Hosting::Pair> Hosting::idle_pairs(Duration unused) const {
  std::vector<Pair> found;
  for (const auto& [key, state] : pairs_) {
    if (state.entries == 0 && state.users == 0 && runtime_.now() - state.last_used >= unused &&
        table_.hosts(key.second, key.first)) {
      found.push_back({.host = key.second, .home = key.first, .uses = state.uses});
    }
  }
  return found;
}

bool Hosting::involves(DiskId disk) const {
  return !table_.disk(disk).guests.empty() || !table_.hosts_of(disk).empty();
}

bool Hosting::any_for_others() const {
  return std::ranges::any_of(pairs_, [&](const auto& pair) {
    const auto [home, host] = pair.first;
    return home != host && table_.hosts(host, home);
  });
}

bool Hosting::end(const std::vector<Pair>& idle) {
  bool any = false;
  for (const Pair& pair : idle) {
    const auto state = pairs_.find({pair.home, pair.host});
    if (state == pairs_.end() || state->second.uses != pair.uses) continue;
    ensure(state->second.entries == 0, "a disk hosts a home for as long as it has live records for it");
    table_.remove_guest(pair.host, pair.home);
    pairs_.erase(state);
    any = true;
  }
  return any;
}

// The states stay, since records may still be on their way.
void Hosting::end_all_of(DiskId disk) {
  for (const auto& [key, state] : pairs_) {
    if (key.first == disk || key.second == disk) table_.remove_guest(key.second, key.first);
  }
}

void Hosting::end_as_host(DiskId host) {
  for (const DiskId home : std::vector(table_.disk(host).guests)) table_.remove_guest(host, home);
}

}  // namespace lull
