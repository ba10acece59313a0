#include "storage/table/committer.h"

#include <algorithm>
#include <tuple>

#include "storage/format/table_pages.h"

namespace lull {
namespace {

constexpr Cause kCause{.what = "table", .is_upkeep = true};

// Changes may pile up behind a whole table to this much, or to the table's own size.
constexpr uint64_t kChangesBytes = 2 * kMiB;
constexpr Duration kSpareTableKept = std::chrono::minutes(10);
constexpr uint64_t kPagesAtOnceBytes = 4 * kMiB;  // of a whole table, which may have hundreds

uint64_t features_needed(const Table& table) {
  return table.header().format == 1 && !table.marks(Mark::missing).empty() ? kHasMissingRanges : 0;
}

}  // namespace

Committer::Committer(Runtime& runtime, Members& members, Table& table, const LogIndex& index,
                     const LossTolerance& tolerance, Random& random)
    : runtime_(runtime),
      members_(members),
      table_(table),
      index_(index),
      tolerance_(tolerance),
      random_(random),
      turn_(runtime.loop(), 1),
      ended_(runtime.loop()) {
  for (const DiskId disk : table.data_disks()) {
    if (table.has_parity()) spare_due_[disk] = Time();
  }
}

Task<Error> Committer::commit(Urgency urgency) { return wait_for(table_.next_version(), urgency); }

Task<Error> Committer::wait_for(uint64_t version, Urgency urgency) {
  if (is_durable(version)) co_return Error::none;
  if (runtime_.failed()) co_return Error::io;
  const uint64_t attempt = std::max(version, ended_version_ + 1);
  wanted_version_ = std::max(wanted_version_, attempt);
  if (!running_) run().detach();
  if (urgency == Urgency::client && waiting_clients_++ == 0) runtime_.signals().urgency_changed();
  while (ended_version_ < attempt) co_await ended_.wait();
  if (urgency == Urgency::client && --waiting_clients_ == 0) runtime_.signals().urgency_changed();
  co_return is_durable(version) ? Error::none : last_error_;
}

Task<Error> Committer::commit_clean() {
  table_.set_clean(true);
  is_last_commit_ = true;
  for (auto& [disk, holder] : holders_) holder = {};
  for (const DiskId disk : table_.data_disks()) {
    if (table_.has_parity() && may_hold(disk) && members_[disk].awake()) holders_[disk] = {};
  }
  return commit();
}

Task<> Committer::run() {
  const InFlight::Ticket ticket(runtime_.operations());
  running_ = true;
  while (ended_version_ < wanted_version_) {
    co_await runtime_.loop().yield();  // so that changes made in this turn share the commit
    co_await turn_.acquire(1);
    last_error_ = co_await commit_once();
    turn_.release(1);
    ended_version_ = table_.next_version() - 1;
    if (!failed(last_error_)) durable_version_ = ended_version_;
    ended_.notify();
  }
  running_ = false;
}

// A holder that fails changes the table, so this goes round until one version reaches all who are left.
Task<Error> Committer::commit_once() {
  for (;;) {
    const uint64_t version = table_.next_version();
    const Encoder changes = table_.take_changes();
    if (runtime_.failed()) co_return Error::io;
    choose_holders();

    std::optional<Encoder> whole;
    std::vector<Task<Error>> writes;
    for (const auto& [disk, holder] : holders_) {
      const uint64_t room = std::min(table_.header().table_bytes,
                                     holder.whole_bytes + std::max(holder.whole_bytes, kChangesBytes));
      const bool label_suffices = (features_needed(table_) & ~members_[disk].label().required_features) == 0;
      if (holder.whole_bytes > 0 && holder.end_bytes + paged_bytes(changes.size()) <= room && label_suffices)
        continue;
      holders_[disk].whole_bytes = 0;
      if (!whole) whole = encode_whole();
    }
    writes.reserve(holders_.size());
    for (const auto& [disk, holder] : holders_) {
      writes.push_back(holder.whole_bytes == 0 && whole ? write_whole(disk, whole->bytes(), version)
                                                        : write_changes(disk, changes.bytes(), version));
    }
    const Error error = co_await all(std::move(writes));
    if (error == Error::no_space) drop_full_holders(version);
    const bool lost_one =
        std::ranges::any_of(holders_, [&](const auto& holder) { return !may_hold(holder.first); });
    if (!lost_one) co_return runtime_.failed() ? Error::io : error;
  }
}

// Where space cannot be set aside, one full disk must not stop the commits that the others can take.
void Committer::drop_full_holders(uint64_t version) {
  const auto has_it = [version](const auto& holder) { return holder.second.version == version; };
  if (std::ranges::none_of(holders_, has_it)) return;
  for (const auto& holder : holders_) {
    if (has_it(holder) || !tolerance_.can_spare(holder.first)) continue;
    members_[holder.first].fail("its file system is too full for the table");
  }
}

bool Committer::may_be_in_config(DiskId disk) const {
  if (!table_.disk(disk).joined_online) return true;
  size_t older = 0;
  for (DiskId other; other < disk && older < tolerance_.fatal_losses(); ++other)
    older += members_[other].in_service() ? 1 : 0;
  return older < tolerance_.fatal_losses();
}

size_t Committer::holders_needed() const {
  const auto in_service =
      std::ranges::count_if(members_, [&](const auto& each) { return may_hold(each->id()); });
  return std::min(tolerance_.fatal_losses(),
                  is_last_commit_ ? spinning_disks() : static_cast<size_t>(in_service));
}

size_t Committer::spinning_disks() const {
  return static_cast<size_t>(std::ranges::count_if(members_, [&](const auto& member) {
    return may_hold(member->id()) && serves_io(member->spindle().speed());
  }));
}

bool Committer::would_wake_a_disk() const { return spinning_disks() < holders_needed(); }

// One more than is needed, if it costs no wake-up: then even a volume with one copy has two tables. With
// parity, a hard disk does not join SSDs for that, since every replay would wait for its seeks.
// A start finds the disks that its config lacks through a table on those that it has, so as many of those
// are holders too, if they are awake.
void Committer::choose_holders() {
  std::erase_if(holders_, [&](const auto& holder) { return !may_hold(holder.first); });
  const size_t wanted = tolerance_.fatal_losses() + 1;
  const auto too_few_in_config = [&] {
    const auto in_config =
        std::ranges::count_if(holders_, [&](const auto& each) { return may_be_in_config(each.first); });
    return static_cast<size_t>(in_config) < tolerance_.fatal_losses();
  };
  if (holders_.size() >= wanted && !too_few_in_config()) return;

  std::vector<DiskId> others;
  for (DiskId disk; disk < members_.size(); ++disk) {
    if (may_hold(disk) && !is_holder(disk)) others.push_back(disk);
  }
  const auto unwilling = [&](DiskId disk) {
    return table_.disk(disk).leaving || members_[disk].steering().about_to_sleep();
  };
  std::ranges::sort(others, {}, [&](DiskId disk) {
    const Spindle& spindle = members_[disk].spindle();
    return std::tuple(!serves_io(spindle.speed()), spindle.changing(), unwilling(disk),
                      table_.disk(disk).role == Role::data, disk);
  });
  const size_t needed = holders_needed();
  const auto is_log_disk = [&](DiskId disk) { return table_.disk(disk).role == Role::log; };
  for (const DiskId disk : others) {
    const bool stays_awake = members_[disk].awake() && !members_[disk].steering().about_to_sleep();
    const bool slows_commits =
        table_.has_parity() && !is_log_disk(disk) &&
        std::ranges::all_of(holders_, [&](const auto& holder) { return is_log_disk(holder.first); });
    const bool free_of_cost = stays_awake && !unwilling(disk) && !slows_commits;
    if (holders_.size() < (free_of_cost ? wanted : needed) ||
        (stays_awake && may_be_in_config(disk) && too_few_in_config()))
      holders_[disk] = {};
  }
  ensure(holders_.size() >= needed, "the table is on as many disks as the data");
}

// A stop whose log index does not fit is not marked clean, and the next start reads the logs instead.
Encoder Committer::encode_whole() {
  const TableHeader& header = table_.header();
  Encoder out = table_.encode_whole(header.clean ? index_.size() * kEncodedIndexEntryBytes : 0);
  if (header.clean &&
      paged_bytes(out.size() + (index_.size() * kEncodedIndexEntryBytes)) > header.table_bytes) {
    table_.set_clean(false);
    out = table_.encode_whole();
  }
  if (header.clean) index_.for_each([&](const IndexEntry& entry) { encode_index_entry(out, entry); });
  ensure(paged_bytes(out.size()) <= header.table_bytes, "the table fits its place");
  return out;
}

// Into the other half; the label switches over only when all of it is durable.
Task<Error> Committer::write_whole(DiskId disk, Bytes entries, uint64_t version) {
  Member& member = members_[disk];
  const uint64_t features = features_needed(table_);
  const uint64_t nonce = random_.next() | 1;
  const auto half = static_cast<uint8_t>(1 - member.label().table_half);
  Error error = Error::none;
  for (uint64_t done = 0; done < entries.size() && !failed(error);) {
    const Bytes part =
        entries.subspan(done, std::min(entries.size() - done, entry_bytes_in(kPagesAtOnceBytes)));
    const uint64_t at = paged_bytes(std::exchange(done, done + part.size()));
    error = co_await write_twins(member, half, at,
                                 encode_pages(part, version, nonce, at, done == entries.size()));
  }
  if (failed(error)) co_return error;

  Label label = member.label();
  label.required_features = features;
  label.holder = true;
  label.table_nonce = nonce;
  label.table_half = half;
  label.table_version = version;
  error = co_await member.write_label(label, kCause);
  const uint64_t bytes = paged_bytes(entries.size());
  if (!failed(error)) holders_[disk] = {.whole_bytes = bytes, .end_bytes = bytes, .version = version};
  co_return error;
}

Task<Error> Committer::write_changes(DiskId disk, Bytes entries, uint64_t version) {
  Member& member = members_[disk];
  Holder& holder = holders_[disk];
  const Error error =
      co_await write_twins(member, member.label().table_half, holder.end_bytes,
                           encode_pages(entries, version, member.label().table_nonce, holder.end_bytes));
  holder.end_bytes += paged_bytes(entries.size());
  if (failed(error)) {
    holder.whole_bytes = 0;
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
                                     .offset = member.label().areas.table_part(half, twin) + at_bytes,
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
  for (const auto& member : members_) {
    if (!may_hold(member->id()) || !member->awake() || runtime_.failed()) continue;
    Label label = member->label();
    label.stamp_after(table_.disk(member->id()).stamp, random_.next());
    if (forget_old_tables && !is_holder(member->id())) {
      label.holder = false;
      if (!table_.has_parity()) label.forget_table();
    }
    stamped.push_back(member.get());
    writes.push_back(member->write_label(label, kCause));
  }
  co_await all(std::move(writes));
  for (const Member* member : stamped) {
    if (member->in_service()) table_.stamp_disk(member->id(), member->label().stamp);
  }
  turn_.release(1);
}

void Committer::note_written(DiskId disk) { spare_due_.try_emplace(disk, runtime_.now() + kSpareTableKept); }

bool Committer::spare_table_is_due(DiskId disk) const {
  return spare_due_.contains(disk) && runtime_.now() >= spare_due_.at(disk) && !is_holder(disk) &&
         !would_wake_a_disk();
}

Task<> Committer::renew_spare_table(DiskId disk) {
  if (!spare_due_.contains(disk)) co_return;
  const InFlight::Ticket ticket(runtime_.operations());
  const Member::Use use(members_[disk]);
  co_await turn_.acquire(1);
  const bool is_possible = may_hold(disk) && members_[disk].awake() && !is_holder(disk) &&
                           !would_wake_a_disk() && !table_.header().undo.is_pending();
  if (is_possible) {
    holders_[disk] = {};
    spare_due_.erase(disk);
  }
  turn_.release(1);
  if (!is_possible) co_return;
  co_await commit(Urgency::background);
  co_await stop_holding(disk);
}

Task<> Committer::stop_holding(DiskId disk) {
  co_await turn_.acquire(1);
  Member& member = members_[disk];
  if (const auto holder = holders_.find(disk); holder != holders_.end() && member.in_service()) {
    Label label = member.label();
    label.holder = false;
    label.table_version = std::max(label.table_version, holder->second.version);
    co_await member.write_label(label, kCause);
  }
  holders_.erase(disk);
  turn_.release(1);
}

}  // namespace lull
