#include "storage/io/room_maker.h"

#include <algorithm>

namespace lull {

constexpr int kPlaceAttempts = 4;                            // other writers may take the room that was made
constexpr Duration kLongestWait = std::chrono::seconds(15);  // a request may be waiting for a spin-up
constexpr Duration kPause = std::chrono::milliseconds(10);

RoomMaker::RoomMaker(Loop& loop, const Members& members, const Table& table, const Redundancy& redundancy,
                     Committer& committer, const Locks& locks, Hosting& hosting, Placer& placer,
                     Replayer& replayer, Copier& copier)
    : loop_(loop),
      members_(members),
      table_(table),
      redundancy_(redundancy),
      committer_(committer),
      locks_(locks),
      hosting_(hosting),
      placer_(placer),
      replayer_(replayer),
      copier_(copier),
      turn_(loop, 1) {}

// After a pool has grown, its free slots may all be on fewer disks than an extent has copies.
std::optional<Move> RoomMaker::move_that_makes_room(bool of_idle_extent) const {
  std::vector<DiskId> roomy;
  for (const DiskId disk : table_.data_disks()) {
    if (members_[disk].in_service() && table_.slots(disk).free() > 1) roomy.push_back(disk);
  }
  for (CopyKey key; key < table_.key_count() && !roomy.empty(); ++key) {
    const ExtentId extent = table_.extent_of(key);
    if (!table_.placed(extent) || !redundancy_.usable(key) || (of_idle_extent && !locks_.is_idle(extent)))
      continue;
    const DiskId from = table_.copy(key).disk;
    if (table_.slots(from).free() > 0 || table_.disk(from).leaving) continue;
    for (const DiskId to : roomy) {
      if (redundancy_.may_hold(to, key, table_.other_homes(key))) return Move{extent, from, to};
    }
  }
  return std::nullopt;
}

// Queuing for its locks instead could wait for a writer that is waiting for its own turn here.
Task<> RoomMaker::wait_for_an_idle_extent(ExtentId to_place) {
  const Time end = loop_.now() + kLongestWait;
  while (loop_.now() < end && !placer_.try_place(to_place) && !move_that_makes_room() &&
         move_that_makes_room(false))
    co_await loop_.sleep(kPause);
}

Task<> RoomMaker::make_room(ExtentId extent) {
  co_await turn_.acquire(1);
  co_await wait_for_an_idle_extent(extent);
  bool placed = placer_.try_place(extent);
  for (std::optional<Move> move; !placed && (move = move_that_makes_room());) {
    const bool moved = co_await copier_.move_now(*move);
    placed = placer_.try_place(extent);
    if (!moved) break;
  }
  turn_.release(1);
}

// A record that is on its way keeps its host, and a drain does not wait for it.
Task<Error> RoomMaker::end_hosting() {
  for (const Time end = loop_.now() + kLongestWait;;) {
    const Error error = co_await replayer_.drain();
    if (failed(error) || !hosting_.any_for_others() || loop_.now() >= end) co_return error;
    co_await loop_.sleep(kPause);
  }
}

Task<Error> RoomMaker::place(ExtentId extent) {
  const auto has_slots = [&](DiskId disk) { return table_.slots(disk).free() > 0; };
  Error error = Error::none;
  for (int attempt = 0; !failed(error) && !placer_.try_place(extent); ++attempt) {
    if (attempt == kPlaceAttempts) co_return Error::no_space;
    co_await copier_.wait_for_moves();  // each holds two slots
    if (table_.has_vacated_slots()) error = co_await committer_.commit();
    if (failed(error) || !table_.header().elastic || placer_.try_place(extent)) continue;

    const auto with_slots = static_cast<size_t>(std::ranges::count_if(table_.data_disks(), has_slots));
    if (with_slots < redundancy_.copies_per_extent()) co_await make_room(extent);
    if (placer_.try_place(extent) || !hosting_.any_for_others()) continue;
    hosting_.suspend(true);
    error = co_await end_hosting();
    if (!failed(error)) co_await make_room(extent);
    hosting_.suspend(false);
  }
  co_return error;
}

}  // namespace lull
