#include "storage/background/mender.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

namespace lull {
namespace {

constexpr Duration kFirstRetry = std::chrono::seconds(5);
constexpr Duration kLongestRetry = std::chrono::hours(1);

}  // namespace

Mender::Mender(Runtime& runtime, Members& members, Table& table, const Redundancy& redundancy,
               Committer& committer, Sums& sums, Damage& damage, Hosting& hosting, const VolumeView& view,
               Membership& membership, Flusher& flusher, Placer& placer, Replayer& replayer, Copier& copier,
               Checker& checker, RowMender& rows, std::deque<Move>& moves, Duration rebuild_after)
    : runtime_(runtime),
      members_(members),
      table_(table),
      redundancy_(redundancy),
      committer_(committer),
      sums_(sums),
      damage_(damage),
      hosting_(hosting),
      view_(view),
      membership_(membership),
      flusher_(flusher),
      placer_(placer),
      replayer_(replayer),
      copier_(copier),
      checker_(checker),
      rows_(rows),
      moves_(moves),
      rebuild_after_(rebuild_after),
      poked_(runtime.loop()) {}

void Mender::poke() {
  retry_at_ = retry_wait_ = recheck_at_ = recheck_wait_ = {};
  gained_ = true;
  if (cursor_ >= table_.extent_count()) cursor_ = {};  // copies do not wait for a long rebuild of rows
  poked_.notify();
}

void Mender::request(const std::vector<Move>& moves) {
  for (const Move& move : moves) {
    if (!table_.header().elastic || moves_.size() >= table_.key_count()) break;
    if (move.extent < table_.extent_count() && move.to < table_.disk_count()) moves_.push_back(move);
  }
  if (!moves_.empty()) poked_.notify();
}

bool Mender::must_be_emptied(DiskId disk) const {
  if (table_.disk(disk).leaving) return true;
  return table_.header().elastic && !members_[disk].in_service() &&
         runtime_.now() >= members_[disk].out_since() + rebuild_after_;
}

// For a disk that is not leaving: its stale copies, or all of them once a pool has given up on it.
size_t Mender::copies_to_resync(DiskId disk) const {
  if (members_[disk].in_service()) return table_.stale_on(disk) + rows_.rows_due(disk);
  return must_be_emptied(disk) ? table_.copies_on(disk) : 0;
}

bool Mender::has_rebuilds() const {
  return table_.unsynced_count() > 0 || rows_.has_work() ||
         std::ranges::any_of(members_, [&](const auto& member) {
           const DiskId disk = member->id();
           return table_.disk(disk).leaving ? !table_.is_removed(disk) : copies_to_resync(disk) > 0;
         });
}

Time Mender::next_deadline() const {
  const Time now = runtime_.now();
  Time deadline = std::min(recheck_at_, retry_at_ > now ? retry_at_ : kNever);
  for (const auto& member : members_) {
    const Time given_up = member->out_since() + rebuild_after_;
    if (!member->in_service() && given_up > now) deadline = std::min(deadline, given_up);
  }
  return deadline;
}

Task<> Mender::run() {
  while (runtime_.running()) {
    update_jobs();
    const bool worked = co_await step();
    if (worked) {
      co_await runtime_.loop().yield();
    } else {
      co_await poked_.wait_until(next_deadline());
    }
  }
}

Task<bool> Mender::step() {
  if (runtime_.now() >= recheck_at_) {
    recheck_at_ = kNever;
    damage_.suspect_missing();
    if (runtime_.now() < retry_at_ || !has_rebuilds()) damage_.suspect_lost();
  }
  const bool may_rebuild = runtime_.now() >= retry_at_ && has_rebuilds();
  if (damage_.has_suspects() && !(may_rebuild && rebuild_goes_first_)) {
    rebuild_goes_first_ = table_.has_parity();
    co_await mend_suspects();
  } else if (may_rebuild) {
    rebuild_goes_first_ = false;
    co_await rebuild();
  } else if (!moves_.empty()) {
    co_await move();
  } else if (has_scrub_work()) {
    co_await scrub();
  } else {
    co_return false;
  }
  co_return true;
}

Task<> Mender::run_batch(std::vector<CopyOrder>& orders, const char* what) {
  if (orders.empty()) co_return;
  const Time start = runtime_.now();
  const Cause cause{.what = what};
  co_await copier_.run(orders, cause);

  uint64_t bytes = 0;
  for (const CopyOrder& order : orders) bytes += order.bytes;
  co_await keep_to_rate(start, bytes);
}

Task<> Mender::keep_to_rate(Time start, uint64_t bytes) {
  const Time end = start + copier_.time_allowed_for(bytes);
  while (runtime_.now() < end && !runtime_.stopping()) co_await poked_.wait_until(end);
}

std::optional<CopyOrder> Mender::order_for(ExtentId extent) {
  if (!table_.placed(extent)) return std::nullopt;
  CopyOrder order{.extent = extent};
  bool wanted = table_.unsynced(extent);
  for (const CopyKey key : table_.keys(extent)) {
    const Member& home = members_[table_.copy(key).disk];
    wanted |= table_.copy(key).stale && home.in_service();
    if (order.move || !must_be_emptied(home.id())) continue;
    if (const std::optional<DiskId> to = placer_.new_home(key)) {
      order.move = {extent, home.id(), *to};
    } else if (const std::optional<Move> move = placer_.move_that_makes_room_for(key, next_to_make_room_)) {
      request({*move});  // it is made before the next round
    } else if (obstacle_.empty()) {
      obstacle_ = fmt::format("no working disk has room for the copies on {}; add one", home.name());
    }
  }
  return wanted || order.move ? std::optional(order) : std::nullopt;
}

Task<> Mender::rebuild() {
  std::vector<CopyOrder> orders;
  for (double share = 0; cursor_ < table_.extent_count() && share < 0.9999; ++cursor_) {
    if (const std::optional<CopyOrder> order = order_for(cursor_))
      share += copier_.share_of_batch(orders.emplace_back(*order));
  }
  // A batch may be failing for want of the rows' rebuild, and poke the cursor back each time that it does.
  const bool rows_are_next = table_.has_parity() && cursor_ >= table_.extent_count();
  co_await run_batch(orders, "resync");
  for (const CopyOrder& order : orders) {
    gained_ |= order.changed && !failed(order.error);
    if (!table_.marks(Mark::lost).empty()) plan_recheck();
    if (order.error == Error::no_space) obstacle_ = "a disk's file system is full; make room";
    if (order.error == Error::io)
      obstacle_ =
          fmt::format("part of extent {} is unreadable on every disk, and the table has no room to list more",
                      size_t{order.extent});
  }
  bool goes_on = false;
  if (rows_are_next) goes_on = co_await rebuild_rows();
  if (!goes_on && cursor_ >= table_.extent_count()) co_await end_round();
}

Task<> Mender::end_round() {
  cursor_ = {};
  next_to_make_room_ = {};
  // A disk cannot leave while it hosts or is hosted, and hosting may bar a copy from the only disks with
  // room.
  const bool logs_in_the_way = std::ranges::any_of(members_, [&](const auto& member) {
    if (!must_be_emptied(member->id())) return false;
    if (table_.copies_on(member->id()) == 0) return hosting_.involves(member->id());
    return !gained_ && table_.header().elastic && hosting_.any_for_others();
  });
  if (logs_in_the_way && !std::exchange(suspended_, true)) {
    hosting_.suspend(true);
    co_await flusher_.writes().wait_for_earlier();
    gained_ = true;
  }
  if (logs_in_the_way) co_await replayer_.drain();
  const bool removed = co_await membership_.remove_emptied_disks();

  const bool stuck = !std::exchange(gained_, false) && !removed && has_rebuilds();
  if ((stuck || !has_rebuilds()) && std::exchange(suspended_, false)) hosting_.suspend(false);
  if (stuck) {
    retry_wait_ = std::clamp(2 * retry_wait_, kFirstRetry, kLongestRetry);
    retry_at_ = runtime_.now() + retry_wait_;
    if (!obstacle_.empty()) fail_rebuild_jobs();
  }
  obstacle_.clear();
}

Task<> Mender::move() {
  std::vector<CopyOrder> orders;
  std::set<ExtentId> extents;
  const size_t most = std::min(moves_.size(), copier_.batch_extents());
  while (orders.size() < most && extents.insert(moves_[orders.size()].extent).second) {
    orders.push_back({.extent = moves_[orders.size()].extent, .move = moves_[orders.size()]});
  }
  co_await run_batch(orders, "move");
  moves_.erase(moves_.begin(), moves_.begin() + static_cast<ptrdiff_t>(orders.size()));
}

}  // namespace lull
