#include "storage/table/committer.h"

#include <algorithm>
#include <tuple>

#include "storage/format/table_pages.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr Cause kCause{.what = "table"};

// Changes may pile up behind a snapshot to this much, or to the snapshot's own size.
constexpr uint64_t kChangesBytes = 2 * kMiB;

}  // namespace

Committer::Committer(Engine& engine) : engine_(engine), turn_(engine.loop, 1), ended_(engine.loop) {}

Task<Error> Committer::commit(Urgency urgency) { return wait_for(engine_.table.next_version(), urgency); }

Task<Error> Committer::wait_for(uint64_t version, Urgency urgency) {
  if (is_durable(version)) co_return Error::none;
  if (engine_.failed()) co_return Error::io;
  const uint64_t attempt = std::max(version, ended_version_ + 1);
  wanted_version_ = std::max(wanted_version_, attempt);
  if (!running_) run().detach();
  if (urgency == Urgency::client && waiting_clients_++ == 0) engine_.router.update_holds();
  while (ended_version_ < attempt) co_await ended_.wait();
  if (urgency == Urgency::client && --waiting_clients_ == 0) engine_.router.update_holds();
  co_return is_durable(version) ? Error::none : last_error_;
}

Task<Error> Committer::commit_clean() {
  engine_.table.edit_header().clean = true;
  for (auto& [disk, holder] : holders_) holder = {};
  return commit();
}

Task<> Committer::run() {
  const InFlight::Ticket ticket(engine_.operations);
  running_ = true;
  while (ended_version_ < wanted_version_) {
    co_await engine_.loop.yield();  // so that changes made in this turn share the commit
    co_await turn_.acquire(1);
    last_error_ = co_await commit_once();
    turn_.release(1);
    ended_version_ = engine_.table.next_version() - 1;
    if (!failed(last_error_)) durable_version_ = ended_version_;
    ended_.notify();
  }
  running_ = false;
}

// A holder that fails changes the table, so this goes round until one version reaches all who are left.
Task<Error> Committer::commit_once() {
  Table& table = engine_.table;
  for (;;) {
    const uint64_t version = table.next_version();
    const Encoder changes = table.take_changes();
    if (engine_.failed()) co_return Error::io;
    choose_holders();

    std::optional<Encoder> whole;
    std::vector<Task<Error>> writes;
    for (const auto& [disk, holder] : holders_) {
      const uint64_t room = std::min(table.header().table_bytes,
                                     holder.snapshot_bytes + std::max(holder.snapshot_bytes, kChangesBytes));
      if (holder.snapshot_bytes > 0 && holder.end_bytes + paged_bytes(changes.size()) <= room) continue;
      holders_[disk].snapshot_bytes = 0;
      if (!whole) whole = snapshot();
    }
    writes.reserve(holders_.size());
    for (const auto& [disk, holder] : holders_) {
      writes.push_back(holder.snapshot_bytes == 0 && whole ? write_snapshot(disk, whole->bytes(), version)
                                                           : write_changes(disk, changes.bytes(), version));
    }
    const Error error = co_await all(std::move(writes));
    if (error == Error::no_space) drop_full_holders(version);
    const bool lost_one =
        std::ranges::any_of(holders_, [&](const auto& holder) { return !may_hold(holder.first); });
    if (!lost_one) co_return engine_.failed() ? Error::io : error;
  }
}

// Where space cannot be set aside, one full disk must not stop the commits that the others can take.
void Committer::drop_full_holders(uint64_t version) {
  const auto has_it = [version](const auto& holder) { return holder.second.version == version; };
  if (std::ranges::none_of(holders_, has_it)) return;
  for (const auto& holder : holders_) {
    if (has_it(holder) || !engine_.membership.can_spare(holder.first)) continue;
    engine_.member(holder.first).fail("its file system is too full for the table");
  }
}

bool Committer::may_hold(DiskId disk) const {
  return engine_.member(disk).in_service() && engine_.table.disk(disk).standing == Standing::in;
}

size_t Committer::holders_needed() const {
  const auto in_service =
      std::ranges::count_if(engine_.members, [&](const auto& each) { return may_hold(each->id); });
  return std::min(engine_.table.copies(), static_cast<size_t>(in_service));
}

bool Committer::would_wake_a_disk() const {
  const auto spinning = std::ranges::count_if(engine_.members, [&](const auto& member) {
    return may_hold(member->id) && serves_io(member->view.speed);
  });
  return static_cast<size_t>(spinning) < holders_needed();
}

// One more than is needed, if it costs no wake-up: then even a volume with one copy has two tables.
void Committer::choose_holders() {
  std::erase_if(holders_, [&](const auto& holder) { return !may_hold(holder.first); });
  const size_t wanted = engine_.table.copies() + 1;
  // A start finds the disks that the config lacks through a table on those that it has.
  const auto is_listed = [&](DiskId disk) { return engine_.membership.may_be_listed(disk); };
  const auto lacks_listed = [&] {
    const auto listed =
        std::ranges::count_if(holders_, [&](const auto& each) { return is_listed(each.first); });
    return static_cast<size_t>(listed) < engine_.table.copies();
  };
  if (holders_.size() >= wanted && !lacks_listed()) return;

  std::vector<const Member*> others;
  for (const auto& member : engine_.members) {
    if (may_hold(member->id) && !is_holder(member->id)) others.push_back(member.get());
  }
  const auto unwilling = [](const Member* member) { return member->view.leaving || member->about_to_sleep; };
  std::ranges::sort(others, {}, [&](const Member* member) {
    const DiskView& view = member->view;
    return std::tuple(!serves_io(view.speed), view.changing, unwilling(member), view.role == Role::data,
                      member->id);
  });
  const size_t needed = holders_needed();
  for (const Member* member : others) {
    const bool free_of_cost = member->view.awake() && !unwilling(member);
    const bool shows_the_way = member->view.awake() && !member->about_to_sleep && is_listed(member->id);
    if (holders_.size() < (free_of_cost ? wanted : needed) || (shows_the_way && lacks_listed()))
      holders_[member->id] = {};
  }
}

Encoder Committer::snapshot() {
  TableHeader& header = engine_.table.edit_header();
  const LogIndex& index = engine_.logs.index();
  Encoder out = engine_.table.snapshot();
  if (header.clean &&
      paged_bytes(out.size() + (index.size() * kEncodedIndexEntryBytes)) > header.table_bytes) {
    header.clean = false;
    out = engine_.table.snapshot();
  }
  if (header.clean) index.for_each([&](const IndexEntry& entry) { encode_index_entry(out, entry); });
  ensure(paged_bytes(out.size()) <= header.table_bytes, "the table fits its place");
  return out;
}

// Into the other half; the label switches over only when all of it is durable.
Task<Error> Committer::write_snapshot(DiskId disk, Bytes entries, uint64_t version) {
  Member& member = engine_.member(disk);
  const uint64_t nonce = engine_.random.next() | 1;
  const auto half = static_cast<uint8_t>(1 - member.label.table_half);
  Error error = co_await write_twins(member, half, 0, encode_pages(entries, version, nonce, 0));
  if (failed(error)) co_return error;

  member.label.holder = true;
  member.label.table_nonce = nonce;
  member.label.table_half = half;
  member.label.table_version = version;
  error = co_await member.write_label(kCause);
  const uint64_t bytes = paged_bytes(entries.size());
  if (!failed(error)) holders_[disk] = {.snapshot_bytes = bytes, .end_bytes = bytes, .version = version};
  co_return error;
}

Task<Error> Committer::write_changes(DiskId disk, Bytes entries, uint64_t version) {
  Member& member = engine_.member(disk);
  Holder& holder = holders_[disk];
  const Error error =
      co_await write_twins(member, member.label.table_half, holder.end_bytes,
                           encode_pages(entries, version, member.label.table_nonce, holder.end_bytes));
  holder.end_bytes += paged_bytes(entries.size());
  if (failed(error)) {
    holder.snapshot_bytes = 0;
  } else {
    holder.version = version;
  }
  co_return error;
}

Task<Error> Committer::write_twins(Member& member, unsigned half, uint64_t at_bytes, Buffer pages) {
  const Member::Use use(member);
  std::vector<Task<Error>> writes;
  writes.reserve(2);
  for (unsigned twin = 0; twin < 2; ++twin) {
    writes.push_back(member.perform({.kind = DiskOp::Kind::write,
                                     .offset = member.label.areas.table_part(half, twin) + at_bytes,
                                     .length = pages.size(),
                                     .data = pages,
                                     .background = !client_waits()},
                                    kCause));
  }
  const Error error = co_await all(std::move(writes));
  if (failed(error)) co_return error;
  co_return co_await member.flush();
}

Task<> Committer::stamp_labels(bool forget_old_tables) {
  co_await turn_.acquire(1);
  std::vector<Member*> stamped;
  std::vector<Task<Error>> writes;
  for (const auto& member : engine_.members) {
    if (!may_hold(member->id) || !member->view.awake() || engine_.failed()) continue;
    member->label.stamp_after(engine_.table.disk(member->id).stamp, engine_.random.next());
    if (forget_old_tables && !is_holder(member->id)) member->label.forget_table();
    stamped.push_back(member.get());
    writes.push_back(member->write_label(kCause));
  }
  co_await all(std::move(writes));
  for (const Member* member : stamped) {
    if (member->in_service()) engine_.table.edit_disk(member->id).stamp = member->label.stamp;
  }
  turn_.release(1);
}

Task<> Committer::resign(DiskId disk) {
  co_await turn_.acquire(1);
  Member& member = engine_.member(disk);
  if (const auto holder = holders_.find(disk); holder != holders_.end() && member.in_service()) {
    member.label.holder = false;
    member.label.table_version = std::max(member.label.table_version, holder->second.version);
    co_await member.write_label(kCause);
  }
  holders_.erase(disk);
  turn_.release(1);
}

}  // namespace lull
