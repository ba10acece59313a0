#include "storage/io/placer.h"

#include <algorithm>

#include "storage/io/extent_hold.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr int kPlaceAttempts = 4;  // a record that was on its way keeps its host for another round

}  // namespace

Placer::Placer(Engine& engine) : engine_(engine), making_room_(engine.loop, 1) {}

bool Placer::may_hold(DiskId disk, ExtentId extent, size_t copy, const Homes& others) const {
  const Table& table = engine_.table;
  if (disk >= table.disk_count()) return false;
  const DiskEntry& entry = table.disk(disk);
  if (entry.role != Role::data || entry.leaving || entry.standing == Standing::removed) return false;
  const TableHeader& header = table.header();
  if (header.elastic) {
    return std::ranges::all_of(
        others, [&](DiskId other) { return engine_.hosting.may_share_an_extent(disk, other); });
  }
  return entry.position % header.copies == copy &&
         (header.stripe_sets == 0 || entry.position / header.copies == extent % header.stripe_sets);
}

bool Placer::has_room(DiskId disk, ExtentId extent) const {
  const Slots& slots = engine_.table.slots(disk);
  const uint32_t sets = engine_.table.header().stripe_sets;
  return sets > 0 ? slots.is_free(static_cast<uint32_t>(extent / sets)) : slots.free() > 0;
}

// In address order as far as there is room, so that sequential reads move the head one way.
Home Placer::take_slot(DiskId disk, ExtentId extent) {
  Table& table = engine_.table;
  const uint32_t sets = table.header().stripe_sets;
  const uint64_t wanted =
      sets > 0 ? extent / sets : uint64_t{extent} * table.disk(disk).areas.slots / table.extent_count();
  return {disk, table.slots(disk).take_near(wanted)};
}

void Placer::free_slot(Home home) { freed_.emplace_back(engine_.table.next_version(), home); }

void Placer::collect_freed_slots() {
  for (; !freed_.empty() && engine_.committer.is_durable(freed_.front().first); freed_.pop_front()) {
    engine_.table.slots(freed_.front().second.disk).release(freed_.front().second.slot);
  }
}

std::optional<DiskId> Placer::emptiest(ExtentId extent, size_t copy, const Homes& others) const {
  const auto merit = [&](DiskId disk) {
    return std::pair(engine_.member(disk).in_service(), engine_.table.slots(disk).free());
  };
  std::optional<DiskId> best;
  for (const DiskId disk : engine_.view.data_disks()) {
    if ((!best || merit(disk) > merit(*best)) && has_room(disk, extent) &&
        may_hold(disk, extent, copy, others))
      best = disk;
  }
  return best;
}

std::optional<Homes> Placer::mend(ExtentId extent, const Homes& wanted) const {
  Homes homes;
  for (size_t copy = 0; copy < engine_.table.copies(); ++copy) {
    const bool safe =
        copy < wanted.size() && may_hold(wanted[copy], extent, copy, homes) && has_room(wanted[copy], extent);
    const std::optional<DiskId> disk = safe ? wanted[copy] : emptiest(extent, copy, homes);
    if (!disk) return std::nullopt;
    homes.push_back(*disk);
  }
  const bool reachable =
      std::ranges::any_of(homes, [&](DiskId disk) { return engine_.member(disk).in_service(); });
  return reachable ? std::optional(homes) : std::nullopt;
}

bool Placer::try_place(ExtentId extent) {
  if (engine_.table.placed(extent)) return true;
  collect_freed_slots();
  std::optional<Homes> disks = mend(extent, engine_.layout->place(engine_.view, extent));
  if (!disks) disks = mend(extent, {});
  if (!disks) return false;
  absl::InlinedVector<Home, 4> homes;
  for (const DiskId disk : *disks) homes.push_back(take_slot(disk, extent));
  engine_.table.place(extent, homes);
  return true;
}

// After a pool has grown, its free slots may all be on fewer disks than an extent has copies.
std::optional<Move> Placer::move_that_makes_room() const {
  const Table& table = engine_.table;
  std::vector<DiskId> roomy;
  for (const DiskId disk : engine_.view.data_disks()) {
    if (engine_.member(disk).in_service() && table.slots(disk).free() > 1) roomy.push_back(disk);
  }
  for (CopyKey key; key < table.extent_count() * table.copies() && !roomy.empty(); ++key) {
    const ExtentId extent = table.extent_of(key);
    if (!table.placed(extent) || !engine_.usable(key) || !is_idle(extent)) continue;
    const DiskId from = table.copy(key).disk;
    if (table.slots(from).free() > 0 || table.disk(from).leaving) continue;
    for (const DiskId to : roomy) {
      if (may_hold(to, extent, key % table.copies(), other_homes(key))) return Move{extent, from, to};
    }
  }
  return std::nullopt;
}

Task<> Placer::make_room(ExtentId extent) {
  co_await making_room_.acquire(1);
  bool placed = try_place(extent);
  for (std::optional<Move> move; !placed && (move = move_that_makes_room());) {
    const bool moved = co_await engine_.copier.move_now(*move);
    placed = try_place(extent);
    if (!moved) break;
  }
  making_room_.release(1);
}

Task<Error> Placer::place(ExtentId extent) {
  const auto has_slots = [&](DiskId disk) { return engine_.table.slots(disk).free() > 0; };
  Error error = Error::none;
  for (int attempt = 0; !failed(error) && !try_place(extent); ++attempt) {
    if (attempt == kPlaceAttempts) co_return Error::no_space;
    co_await engine_.copier.wait_for_moves();  // each holds two slots
    if (!freed_.empty()) error = co_await engine_.committer.commit();
    if (failed(error) || !engine_.table.header().elastic || try_place(extent)) continue;

    const auto with_slots = static_cast<size_t>(std::ranges::count_if(engine_.view.data_disks(), has_slots));
    if (with_slots < engine_.table.copies()) co_await make_room(extent);
    if (try_place(extent) || !engine_.hosting.any_for_others()) continue;
    engine_.hosting.suspend(true);
    error = co_await engine_.replayer.drain();
    if (!failed(error)) co_await make_room(extent);
    engine_.hosting.suspend(false);
  }
  co_return error;
}

bool Placer::is_idle(ExtentId extent) const {
  for (size_t i = 0; i < engine_.table.copies(); ++i) {
    const CopyKey key = engine_.table.key(extent, i);
    if (!engine_.locks.is_idle(key) || !engine_.claims.is_idle(key)) return false;
  }
  return true;
}

bool Placer::is_empty(ExtentId extent) const {
  const Table& table = engine_.table;
  for (size_t i = 0; table.placed(extent) && i < table.copies(); ++i) {
    const CopyKey key = table.key(extent, i);
    if (!table.copy(key).stale && (table.copy(key).filled != 0 || engine_.logs.index().has_any(key)))
      return false;
  }
  return table.placed(extent);
}

// The locks are held through the commit, since a record must not name homes that the table contradicts.
Task<> Placer::release_if_empty(ExtentId extent) {
  if (!is_empty(extent)) co_return;
  const InFlight::Ticket ticket(engine_.operations);
  ExtentHold hold(engine_, std::span(&extent, 1));
  co_await hold.acquire();
  if (!is_empty(extent) || engine_.failed() || engine_.committer.would_wake_a_disk()) co_return;
  for (size_t i = 0; i < engine_.table.copies(); ++i) {
    free_slot({engine_.table.copy(extent, i).disk, engine_.table.copy(extent, i).slot});
  }
  engine_.table.unplace(extent);
  co_await engine_.committer.commit();
  collect_freed_slots();
}

Homes Placer::other_homes(CopyKey key) const {
  Homes homes = engine_.table.homes(engine_.table.extent_of(key));
  homes.erase(homes.begin() + static_cast<ptrdiff_t>(key % engine_.table.copies()));
  return homes;
}

std::optional<DiskId> Placer::new_home(CopyKey key) {
  const Table& table = engine_.table;
  const ExtentId extent = table.extent_of(key);
  const size_t copy = key % table.copies();
  const DiskId from = table.copy(key).disk;
  const Homes others = other_homes(key);
  const auto suits = [&](std::optional<DiskId> disk) {
    return disk && *disk != from && may_hold(*disk, extent, copy, others) && has_room(*disk, extent) &&
           engine_.member(*disk).in_service();
  };
  std::optional<DiskId> disk = engine_.membership.successor(from);
  if (!suits(disk) && table.header().elastic) disk = engine_.layout->rehome(engine_.view, extent, from);
  if (!suits(disk)) disk = emptiest(extent, copy, others);
  return suits(disk) ? disk : std::nullopt;
}

bool Placer::share_extents(DiskId first, DiskId second) const {
  const Table& table = engine_.table;
  const TableHeader& header = table.header();
  if (header.copies == 1 || table.disk(first).role == Role::log || table.disk(second).role == Role::log)
    return false;
  if (header.stripe_sets > 0)
    return table.disk(first).position / header.copies == table.disk(second).position / header.copies;
  for (ExtentId extent; extent < table.extent_count(); ++extent) {
    const Homes homes = table.homes(extent);
    if (std::ranges::count(homes, first) > 0 && std::ranges::count(homes, second) > 0) return true;
  }
  return false;
}

}  // namespace lull
