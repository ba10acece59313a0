#include "storage/store/membership.h"

#include <fmt/format.h>

#include <algorithm>

namespace lull {

Membership::Membership(Runtime& runtime, Members& members, Table& table, LogIndex& index,
                       const Redundancy& redundancy, Committer& committer, Hosting& hosting, Logs& logs,
                       Sums& sums)
    : runtime_(runtime),
      members_(members),
      table_(table),
      index_(index),
      redundancy_(redundancy),
      committer_(committer),
      hosting_(hosting),
      logs_(logs),
      sums_(sums) {}

void Membership::watch_members() {
  members_.watch([this](Member& member) { on_failure(member); },
                 [this](DiskId disk) { return redundancy_.can_spare(disk); });
}

void Membership::on_failure(Member& member) {
  const DiskId disk = member.id();
  if (!table_.is_in(disk)) return;
  runtime_.events().add(Event::Level::error, "disk-failed", member.name(), member.problem());
  if (runtime_.failed()) return;

  const Redundancy::IsLost is_lost = [&](CopyKey key) { return redundancy_.depends_on(disk, key); };
  if (!redundancy_.survives(is_lost)) {
    return fail_volume(
        fmt::format("disk {} failed ({}), and it has data that no other disk has. Nothing more is written "
                    "until it works again. Check the drive and its cable",
                    member.name(), member.problem()));
  }
  make_stale(is_lost);
  ensure(logs_.live_bytes(disk) == 0 && logs_.awaiting_bytes(disk) == 0,
         "no live record is on or for a disk that is dropped");
  drop(disk);
  record_change();
}

void Membership::fail_volume(const std::string& why) {
  runtime_.fail(why);
  runtime_.events().add(Event::Level::error, "volume-failed", "", why);
  runtime_.jobs().fail_all("the volume has failed");
  runtime_.signals().urgency_changed();
  notify_all();
}

void Membership::record_change() {
  cancel_failed_replacements();
  version_needed_ = table_.next_version();
  committer_.commit().detach();
  notify_all();
}

void Membership::notify_all() {
  logs_.poke();
  runtime_.signals().replay_may_proceed();
  runtime_.signals().copies_need_work();
}

Task<Error> Membership::wait_until_recorded() {
  const Error error = co_await committer_.wait_for(version_needed_);
  co_return runtime_.failed() ? Error::io : error;
}

void Membership::make_stale(CopyKey key) {
  index_.erase(key);
  table_.mark_stale(key);
}

void Membership::make_stale(const Redundancy::IsLost& is_lost) {
  for (CopyKey key; key < table_.key_count(); ++key) {
    if (table_.placed(table_.extent_of(key)) && !table_.copy(key).stale && is_lost(key)) make_stale(key);
  }
}

void Membership::distrust(DiskId disk) {
  make_stale([&](CopyKey key) { return table_.copy(key).disk == disk; });
  if (table_.has_parity() && table_.disk(disk).role == Role::data) table_.erase(disk, Ranges(kEverything));
}

void Membership::drop(DiskId disk) {
  table_.drop_disk(disk);
  members_[disk].steering().set_lagging(false);
  hosting_.end_all_of(disk);
  sums_.forget(disk);
}

void Membership::cancel_failed_replacements() {
  for (const auto& member : members_) {
    const std::optional<DiskId> replacement = table_.replacement_of(member->id());
    if (!replacement || members_[*replacement].in_service() || !committer_.may_hold(member->id())) continue;
    table_.cancel_replacement(member->id());
    if (Job* job = runtime_.jobs().running(Job::Kind::replace, table_.disk(*replacement).name))
      runtime_.jobs().finish(*job, fmt::format("the new disk failed; {} stays in its place", member->name()));
  }
}

bool Membership::give_up_copy(CopyKey key) {
  if (!redundancy_.usable(key)) return true;
  const Redundancy::IsLost is_it = [key](CopyKey each) { return each == key; };
  if (redundancy_.is_only_source(key) || !redundancy_.is_readable_without(table_.extent_of(key), is_it))
    return false;
  make_stale(key);
  record_change();
  return true;
}

bool Membership::may_be_removed(DiskId disk) const {
  if (!table_.disk(disk).leaving || table_.is_removed(disk) || runtime_.failed()) return false;
  const std::optional<DiskId> replacement = table_.replacement_of(disk);
  if (table_.header().undo.is_pending() || (replacement && !table_.disk(*replacement).erased.empty()))
    return false;
  return table_.copies_on(disk) == 0 && !hosting_.involves(disk) &&
         std::ranges::any_of(table_.data_disks(), [&](DiskId other) { return members_[other].in_service(); });
}

// The last disk of the config keeps its label and its table, since a start finds the other disks through
// them.
Task<> Membership::take_labels_off(Member& member) {
  const auto is_in_config = [&](const auto& other) {
    return committer_.may_hold(other->id()) && !table_.disk(other->id()).joined_online;
  };
  if (table_.disk(member.id()).joined_online || std::ranges::any_of(members_, is_in_config)) {
    co_await member.erase_labels();
  } else {
    Label label = member.label();
    label.holder = false;
    co_await member.write_label(label, {.what = "admin"});
  }
}

Task<bool> Membership::remove_emptied_disks() {
  co_await wait_until_recorded();  // a replacement has to be in the table on the disks
  bool any = false;
  for (DiskId disk; disk < members_.size(); ++disk) {
    if (!may_be_removed(disk)) continue;
    any = true;
    table_.remove_disk(disk);
    const Error error = co_await committer_.commit(Urgency::background);
    if (failed(error)) break;
    Member& member = members_[disk];
    if (member.in_service()) co_await take_labels_off(member);
    member.take_out_of_service("it has been removed");
    runtime_.events().add(Event::Level::info, "disk-removed", member.name(),
                          "it has left the volume, and can be unplugged");
    FoundDisk nothing{.settings = member.settings(), .problem = member.problem()};
    co_await members_.replace(disk, members_.open(std::move(nothing)));
  }
  co_return any;
}

}  // namespace lull
