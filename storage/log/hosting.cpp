#include "storage/log/hosting.h"

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {

Hosting::Hosting(Engine& engine) : engine_(engine) {
  for (DiskId host; host < engine.table.disk_count(); ++host) {
    for (const DiskId home : engine.table.disk(host).guests) pairs_[{home, host}] = {};
  }
}

Hosting::Use::Use(Hosting& hosting, DiskId host, DiskId home) : hosting_(hosting), key_(home, host) {
  Engine& engine = hosting.engine_;
  if (!hosting.hosts(host, home)) {
    hosting.begin(host, home);
    for (const DiskId other : engine.layout->homes_logged_by(engine.view, host)) {
      if (!hosting.hosts(host, other) && hosting.allows(host, other)) hosting.begin(host, other);
    }
  }
  State& state = hosting.pairs_[key_];
  ++state.users;
  ++state.uses;
  state.last_used = engine.loop.now();
}

Hosting::Use::~Use() { --hosting_.pairs_[key_].users; }

uint64_t Hosting::Use::version_needed() const { return hosting_.pairs_[key_].version_needed; }

bool Hosting::hosts(DiskId host, DiskId home) const {
  return std::ranges::count(engine_.table.disk(host).guests, home) > 0;
}

void Hosting::begin(DiskId host, DiskId home) {
  engine_.table.edit_disk(host).guests.push_back(home);
  State& state = pairs_[{home, host}];
  state.last_used = engine_.loop.now();
  state.version_needed = engine_.table.next_version();
}

void Hosting::end(DiskId host, DiskId home) { std::erase(engine_.table.edit_disk(host).guests, home); }

bool Hosting::allows(DiskId host, DiskId home) const {
  if (host >= engine_.members.size() || home >= engine_.members.size()) return false;
  if (!engine_.member(host).in_service() || !engine_.member(home).in_service()) return false;
  if (host == home || engine_.planted(PlantedBug::share_log_host)) return true;
  if (suspensions_ > 0 || engine_.table.disk(host).leaving) return false;
  if (engine_.table.copies() == 1 || hosts(host, home)) return true;
  if (!engine_.table.header().elastic) return keeps_to_one_lane(host, home);

  if (std::exchange(verdicts_arrangement_, engine_.table.arrangement()) != verdicts_arrangement_)
    verdicts_.clear();
  const auto [verdict, is_new] = verdicts_.try_emplace({home, host});
  if (is_new) verdict->second = keeps_copies_apart(host, home);
  return verdict->second;
}

bool Hosting::keeps_to_one_lane(DiskId host, DiskId home) const {
  const Table& table = engine_.table;
  const auto in_lane = [&](DiskId disk) {
    return table.disk(disk).position % table.copies() == table.disk(home).position % table.copies();
  };
  return table.disk(host).role == Role::data ? in_lane(host)
                                             : std::ranges::all_of(table.disk(host).guests, in_lane);
}

bool Hosting::keeps_copies_apart(DiskId host, DiskId home) const {
  const Table& table = engine_.table;
  std::vector<bool> depends_on_host(table.disk_count());
  depends_on_host[host] = true;
  for (const DiskId guest : table.disk(host).guests) depends_on_host[guest] = true;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    if (!table.placed(extent)) continue;
    bool on_home = false;
    bool clashes = false;
    for (size_t i = 0; i < table.copies(); ++i) {
      const DiskId disk = table.copy(extent, i).disk;
      on_home |= disk == home;
      clashes |= depends_on_host[disk];
    }
    if (on_home && clashes) return false;
  }
  return true;
}

bool Hosting::may_share_an_extent(DiskId first, DiskId second) const {
  if (first == second || hosts(first, second)) return false;
  for (auto pair = pairs_.lower_bound({first, DiskId()}); pair != pairs_.end() && pair->first.first == first;
       ++pair) {
    const DiskId host = pair->first.second;
    if (hosts(host, first) && (host == second || hosts(host, second))) return false;
  }
  return true;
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
    if (state.entries == 0 && state.users == 0 && engine_.loop.now() - state.last_used >= unused &&
        hosts(key.second, key.first)) {
      found.push_back({.host = key.second, .home = key.first, .uses = state.uses});
    }
  }
  return found;
}

bool Hosting::end(const std::vector<Pair>& idle) {
  bool any = false;
  for (const Pair& pair : idle) {
    const auto state = pairs_.find({pair.home, pair.host});
    if (state == pairs_.end() || state->second.uses != pair.uses) continue;
    end(pair.host, pair.home);
    pairs_.erase(state);
    any = true;
  }
  return any;
}

bool Hosting::involves(DiskId disk) const {
  return std::ranges::any_of(pairs_, [&](const auto& pair) {
    const auto [home, host] = pair.first;
    return (home == disk || host == disk) && hosts(host, home);
  });
}

void Hosting::end_as_host(DiskId host) { engine_.table.edit_disk(host).guests.clear(); }

bool Hosting::any_for_others() const {
  return std::ranges::any_of(pairs_, [&](const auto& pair) {
    const auto [home, host] = pair.first;
    return home != host && hosts(host, home);
  });
}

// The states stay, since records may still be on their way.
void Hosting::end_all_of(DiskId disk) {
  for (const auto& [key, state] : pairs_) {
    if (key.first == disk || key.second == disk) end(key.second, key.first);
  }
}

}  // namespace lull
