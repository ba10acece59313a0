#include "storage/start/election.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>

#include "storage/base/refuse.h"

namespace lull {
namespace {

void append(std::string& list, const std::string& item) { list += (list.empty() ? "" : ", ") + item; }

std::string described(const Arrival& arrival) {
  return fmt::format("{} ({})", arrival.name(), arrival.member->settings.path);
}

// The volume is the one that most labels name. Any other label, and any label twice, is a mistake that
// only the user can mend.
uint64_t check_labels(const std::vector<Arrival>& arrivals) {
  std::map<uint64_t, size_t> votes;
  std::map<uint64_t, const Arrival*> by_uuid;
  std::string problems;
  uint64_t volume = 0;
  for (const Arrival& arrival : arrivals) {
    if (!arrival.member->in_service())
      append(problems, fmt::format("{}: {}", arrival.name(), arrival.member->problem));
    if (!arrival.label) continue;
    const Label& label = *arrival.label;
    if (!label.understood()) {
      refuse_conflict(
          "disk {} is in format {} with features {:#x}, which this lull does not know; use a newer release",
          described(arrival), label.version, label.required_features);
    }
    if (const auto [other, is_new] = by_uuid.emplace(label.disk_uuid, &arrival); !is_new) {
      refuse_conflict(
          "disks {} and {} have the same label, so one is a copy of the other; leave the copy out",
          described(*other->second), described(arrival));
    }
    if (++votes[label.volume_uuid] > votes[volume]) volume = label.volume_uuid;
  }
  if (by_uuid.empty()) {
    refuse_as(Refusal::Kind::not_found,
              "no disk has a lull label{}; list any disk that was added or swapped in, or if the volume is "
              "new, run `lull create`",
              problems.empty() ? "" : " (" + problems + ")");
  }
  for (const Arrival& arrival : arrivals) {
    if (arrival.label && arrival.label->volume_uuid != volume) {
      refuse_conflict("disk {} belongs to another lull volume; correct its path", described(arrival));
    }
  }
  return volume;
}

// Reads the tables of the arrivals from `first` on, and keeps only the newest in memory.
Task<> read_tables(Election& election, size_t first, std::optional<size_t>& held) {
  for (size_t i = first; i < election.arrivals.size(); ++i) {
    Arrival& arrival = election.arrivals[i];
    if (!arrival.label || arrival.label->table_nonce == 0) continue;
    std::optional<StoredTable> table = co_await read_table(arrival);
    if (!table) {
      arrival.member->site.events.add(Event::Level::warning, "table-damaged", arrival.name(),
                                      "its copy of the table is unreadable, and will be written anew");
    } else if (table->version > election.highest_version) {
      election.highest_version = table->version;
      election.table = std::move(*table);
      held = i;
    }
  }
}

// The newest table of those that no other has gone on without.
std::optional<size_t> choose(const Election& election) {
  const Arrival* kept = election.kept ? &election.arrivals[*election.kept] : nullptr;
  std::vector<const Arrival*> voters;
  for (const Arrival& arrival : election.arrivals) {
    if (!arrival.has_table()) continue;
    const bool rival = kept != nullptr && kept != &arrival &&
                       (arrival.deposes(*kept->label) || kept->deposes(*arrival.label) ||
                        (arrival.has_outrun(kept->roll) && kept->has_outrun(arrival.roll)));
    if (!rival) voters.push_back(&arrival);
  }
  const Arrival* best = nullptr;
  for (const Arrival* arrival : voters) {
    const auto deposes_it = [&](const Arrival* other) {
      return other != arrival && (other->deposes(*arrival->label) || other->has_outrun(arrival->roll));
    };
    if ((best == nullptr || arrival->version > best->version) && std::ranges::none_of(voters, deposes_it))
      best = arrival;
  }
  return best != nullptr ? std::optional(static_cast<size_t>(best - election.arrivals.data())) : std::nullopt;
}

// Paths change hands, so a name must mean the same disk in the config and in the labels.
size_t find_disk_to_keep(const std::vector<Arrival>& arrivals, const std::string& wanted) {
  std::vector<size_t> found;
  std::string choices;
  for (size_t i = 0; i < arrivals.size(); ++i) {
    const Arrival& arrival = arrivals[i];
    if (!arrival.label) continue;
    if (arrival.member->settings.path == wanted) return i;
    if (arrival.name() == wanted || arrival.label->name == wanted) found.push_back(i);
    append(choices, arrival.member->settings.path);
  }
  if (found.size() == 1) return found.front();
  refuse_input("--keep {}: that is not the name of exactly one disk here; give one of the paths {}", wanted,
               choices);
}

size_t choose_or_refuse(Election& election, const std::string& keep_disk) {
  election.kept.reset();
  if (const std::optional<size_t> chosen = choose(election)) return *chosen;
  std::string holders;
  std::string absent;
  for (const Arrival& arrival : election.arrivals) {
    if (arrival.has_table()) append(holders, described(arrival));
    if (!arrival.label || !arrival.member->in_service() || arrival.label->table_nonce != 0)
      append(absent, arrival.name());
  }
  if (holders.empty()) {
    refuse_conflict(
        "no disk has a readable table. Look at {}: bring back any that is missing, and list any "
        "that was added. If `lull create` was cut short, run it again with --force",
        absent.empty() ? "all of them" : absent);
  }
  if (!keep_disk.empty()) election.kept = find_disk_to_keep(election.arrivals, keep_disk);
  if (const std::optional<size_t> chosen = election.kept ? choose(election) : std::nullopt) return *chosen;
  refuse_conflict(
      "the disks have split histories: {} have each run without another, and each may have writes that the "
      "others lack. Choose with `lull serve --keep DISK`; the other history is then overwritten",
      holders);
}

void check_kept(const Election& election, const std::string& keep_disk) {
  if (keep_disk.empty()) return;
  const Arrival& kept = election.arrivals[find_disk_to_keep(election.arrivals, keep_disk)];
  const std::vector<DiskEntry>& roll = election.table.data.disks;
  const auto entry = std::ranges::find(roll, kept.label->disk_uuid, &DiskEntry::uuid);
  if (entry != roll.end() && entry->standing == Standing::in && election.trusts(kept, *entry)) return;
  refuse_conflict(
      "--keep {}: the other disks have gone on from it, and it would be brought up to date. "
      "Leave --keep out for that, or start with the others left out to go back to it",
      keep_disk);
}

// Each commit reaches n disks. So the chosen table is the newest if it is a sitting holder's, or if fewer
// than n disks could be hiding a newer one.
void check_newest(Election& election, const VolumeSettings& settings) {
  const TableData& data = election.table.data;
  std::string unknown;
  size_t unknown_count = 0;
  bool sitting_holder = false;
  bool ran_since = false;
  for (const DiskEntry& entry : data.disks) {
    const Arrival* arrival = election.find(entry);
    if (entry.standing != Standing::in) continue;
    if (arrival != nullptr && !election.kept && !settings.tolerates_loss() &&
        (arrival->label->has_outrun(entry.stamp) || arrival->label->drops > entry.drops)) {
      refuse_conflict(
          "disk {} has been used since the newest table here was written; bring back the disks that "
          "are missing or were swapped for old images, or read what is left with --salvage",
          entry.name);
    }
    const bool trusted = arrival != nullptr && election.trusts(*arrival, entry);
    sitting_holder |= trusted && arrival->label->holder && arrival->has_table();
    ran_since |= trusted && arrival->label->stamp != entry.stamp;
    if (trusted && (arrival->has_table() || arrival->label->table_nonce == 0)) continue;
    append(unknown, entry.name);
    ++unknown_count;
  }
  if (unknown_count < data.header.copies || (sitting_holder && !ran_since) || settings.tolerates_loss())
    return;
  refuse_conflict(
      "the newest table may be on {}, missing or unreadable; bring them back, or read what is "
      "left with --salvage",
      unknown);
}

// Disks that joined or began to leave while the server ran may not be in the config.
Task<> look_for_unlisted(Site& site, Election& election, std::set<std::string>& paths, bool will_write) {
  for (const DiskEntry& entry : election.table.data.disks) {
    const bool unlisted = (entry.joined_online || entry.leaving) && entry.standing != Standing::removed;
    if (!unlisted || !site.environment.find_disk || election.find(entry) != nullptr ||
        !paths.insert(entry.path).second)
      continue;
    const DiskSettings settings{.name = entry.name,
                                .path = entry.path,
                                .role = entry.role,
                                .model = builtin_model(entry.model).value_or(*builtin_model("hdd"))};
    FoundDisk found;
    try {
      found = co_await site.environment.find_disk(settings);
    } catch (const Refusal&) {
      continue;  // its path leads to another disk now
    }
    Arrival arrival = co_await greet(site, std::move(found), will_write);
    arrival.listed = false;
    if (arrival.label && arrival.label->disk_uuid == entry.uuid)
      election.arrivals.push_back(std::move(arrival));
  }
}

}  // namespace

Arrival* Election::find(const DiskEntry& entry) {
  const auto found = std::ranges::find_if(
      arrivals, [&](const Arrival& each) { return each.label && each.label->disk_uuid == entry.uuid; });
  return found != arrivals.end() ? &*found : nullptr;
}

bool Election::trusts(const Arrival& arrival, const DiskEntry& entry) const {
  return arrival.member->in_service() && is_as_left(*arrival.label, entry) &&
         !(kept && arrival.deposes(*arrivals[*kept].label));
}

Task<Election> elect(Site& site, const VolumeSettings& settings, std::vector<FoundDisk> disks,
                     bool will_write) {
  Election election;
  std::set<std::string> paths;
  std::vector<Task<Arrival>> greetings;
  for (FoundDisk& disk : disks) {
    paths.insert(disk.settings.path);
    greetings.push_back(greet(site, std::move(disk), will_write));
  }
  for (Task<Arrival>& greeting : greetings) election.arrivals.push_back(co_await greeting);
  election.volume_uuid = check_labels(election.arrivals);

  std::optional<size_t> held;
  for (size_t read = 0; read < election.arrivals.size();) {
    co_await read_tables(election, std::exchange(read, election.arrivals.size()), held);
    const size_t chosen = choose_or_refuse(election, settings.keep_disk);
    if (std::exchange(held, chosen) != chosen) {
      std::optional<StoredTable> table = co_await read_table(election.arrivals[chosen]);
      if (!table)
        refuse_conflict("the table on disk {} could be read once but not twice; check the disk",
                        election.arrivals[chosen].name());
      election.table = std::move(*table);
    }
    co_await look_for_unlisted(site, election, paths, will_write);
  }
  check_kept(election, settings.keep_disk);
  check_newest(election, settings);
  co_return election;
}

}  // namespace lull
