#include "storage/start/table_choice.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "storage/base/refuse.h"
#include "storage/redundancy/redundancy.h"

namespace lull {
namespace {

constexpr size_t kMostCopiesKept =
    4'000'000;  // a larger table is read twice, rather than kept beside the next

void append(std::string& list, const std::string& item) { list += (list.empty() ? "" : ", ") + item; }

std::string described(const ExaminedDisk& disk) { return fmt::format("{} ({})", disk.name(), disk.path()); }

// The volume is the one that most labels name. Any other label, and any label twice, is a mistake that
// only the user can mend.
uint64_t check_labels(std::vector<ExaminedDisk>& disks) {
  std::map<uint64_t, size_t> votes;
  std::map<uint64_t, const ExaminedDisk*> by_uuid;
  std::string problems;
  uint64_t volume = 0;
  for (const ExaminedDisk& disk : disks) {
    if (!disk.member->in_service())
      append(problems, fmt::format("{}: {}", disk.name(), disk.member->problem()));
    if (!disk.label) continue;
    const Label& label = *disk.label;
    if (!label.understood()) {
      refuse_conflict(
          "disk {} is in format {} with features {:#x}, which this lull does not know; use a newer release",
          described(disk), label.version, label.required_features);
    }
    if (const auto [other, is_new] = by_uuid.emplace(label.disk_uuid, &disk); !is_new) {
      refuse_conflict(
          "disks {} and {} have the same label, so one is a copy of the other; leave the copy out",
          described(*other->second), described(disk));
    }
    if (!disk.label_is_inferred && ++votes[label.volume_uuid] > votes[volume]) volume = label.volume_uuid;
  }
  const auto formatted = std::ranges::find_if(disks, &ExaminedDisk::has_leftover_label);
  if (by_uuid.empty() && formatted != disks.end()) refuse_formatted_disk(*formatted);
  if (by_uuid.empty()) {
    refuse_as(Refusal::Kind::not_found,
              "no disk has a lull label{}; list any disk that was added or swapped in, or if the volume is "
              "new, run `lull create`",
              problems.empty() ? "" : " (" + problems + ")");
  }
  if (volume == 0) volume = by_uuid.begin()->first;  // no label is left to say, and any number will do
  for (ExaminedDisk& disk : disks) {
    if (disk.label_is_inferred) {
      disk.label->volume_uuid = volume;
      disk.member->adopt_label(*disk.label);
    }
    if (disk.label && disk.label->volume_uuid != volume) {
      refuse_conflict("disk {} belongs to another lull volume; correct its path", described(disk));
    }
  }
  return volume;
}

// Reads the tables of the disks from `first` on, and keeps only the newest in memory.
Task<> read_tables(Events& events, TableChoice& choice, size_t first, std::optional<size_t>& in_memory) {
  for (size_t i = first; i < choice.disks.size(); ++i) {
    ExaminedDisk& disk = choice.disks[i];
    if (!disk.label || disk.label->table_nonce == 0 || !disk.member->in_service()) continue;
    if (choice.table.data.copies.size() > kMostCopiesKept) {
      choice.table = {};
      in_memory.reset();
    }
    std::optional<StoredTable> table = co_await read_table(disk);
    if (!table) {
      events.add(Event::Level::warning, "table-damaged", disk.name(),
                 "its copy of the table is unreadable, and will be written anew");
    } else if (table->version > choice.highest_version) {
      choice.highest_version = table->version;
      choice.table = std::move(*table);
      in_memory = i;
    }
  }
}

// The newest table of those that no other has gone on without.
std::optional<size_t> choose(const TableChoice& choice) {
  const ExaminedDisk* kept = choice.kept ? &choice.disks[*choice.kept] : nullptr;
  std::vector<const ExaminedDisk*> voters;
  for (const ExaminedDisk& disk : choice.disks) {
    if (!disk.has_table()) continue;
    const bool rival = kept != nullptr && kept != &disk &&
                       (disk.has_dropped(*kept->label) || kept->has_dropped(*disk.label) ||
                        (disk.has_served_since(kept->entries) && kept->has_served_since(disk.entries)));
    if (!rival) voters.push_back(&disk);
  }
  // Spare tables that their own disks have outlived are only old. They show no split.
  const bool are_all_old = voters.size() > 1 && std::ranges::all_of(voters, [](const ExaminedDisk* disk) {
                             return !disk->label->holder && disk->has_served_since(disk->entries);
                           });
  const ExaminedDisk* best = nullptr;
  for (const ExaminedDisk* disk : voters) {
    const auto overrules_it = [&](const ExaminedDisk* other) {
      return other != disk &&
             (other->has_dropped(*disk->label) || (other->has_served_since(disk->entries) && !are_all_old));
    };
    if ((best == nullptr || disk->version > best->version) && std::ranges::none_of(voters, overrules_it))
      best = disk;
  }
  return best != nullptr ? std::optional(static_cast<size_t>(best - choice.disks.data())) : std::nullopt;
}

// Paths change hands, so a name must mean the same disk in the config and in the labels.
size_t find_disk_to_keep(const std::vector<ExaminedDisk>& disks, const std::string& wanted) {
  std::vector<size_t> found;
  std::string choices;
  for (size_t i = 0; i < disks.size(); ++i) {
    const ExaminedDisk& disk = disks[i];
    if (!disk.label) continue;
    if (disk.path() == wanted) return i;
    if (disk.name() == wanted || disk.label->name == wanted) found.push_back(i);
    append(choices, disk.path());
  }
  if (found.size() == 1) return found.front();
  refuse_input("--keep {}: that is not the name of exactly one disk here; give one of the paths {}", wanted,
               choices);
}

size_t choose_or_refuse(TableChoice& choice, const std::string& keep_disk) {
  choice.kept.reset();
  if (const std::optional<size_t> chosen = choose(choice)) return *chosen;
  std::string holders;
  std::string absent;
  bool has_served = false;
  for (const ExaminedDisk& disk : choice.disks) {
    if (disk.has_table()) append(holders, described(disk));
    if (!disk.member->in_service()) {
      append(absent, fmt::format("{} ({})", disk.name(), disk.member->problem()));
    } else if (!disk.label || disk.label->table_nonce != 0) {
      append(absent, disk.name());
    }
    has_served |= disk.label && disk.label->stamp.count > 1;
  }
  if (holders.empty()) {
    refuse_conflict(
        "no disk has a readable table. Look at {}: bring back any that is missing, and list any that was "
        "added{}",
        absent.empty() ? "all of them" : absent,
        has_served || !absent.empty() ? ""
                                      : ". These disks have never served, so if `lull create` was cut short, "
                                        "run it again with --force");
  }
  if (!keep_disk.empty()) choice.kept = find_disk_to_keep(choice.disks, keep_disk);
  if (const std::optional<size_t> chosen = choice.kept ? choose(choice) : std::nullopt) return *chosen;
  refuse_conflict(
      "the disks have split histories: {} have each run without another, and each may have writes that the "
      "others lack. Choose with `lull serve --keep DISK`; the other history is then overwritten",
      holders);
}

void check_kept(const TableChoice& choice, const std::string& keep_disk) {
  if (keep_disk.empty()) return;
  const ExaminedDisk& kept = choice.disks[find_disk_to_keep(choice.disks, keep_disk)];
  const std::vector<DiskEntry>& entries = choice.table.data.disks;
  const auto entry = std::ranges::find(entries, kept.label->disk_uuid, &DiskEntry::uuid);
  if (entry != entries.end() && entry->standing == Standing::in && choice.trusts(kept, *entry)) return;
  refuse_conflict(
      "--keep {}: the other disks have gone on from it, and it would be brought up to date. "
      "Leave --keep out for that, or start with the others left out to go back to it",
      keep_disk);
}

// Each commit reaches n disks. So the chosen table is the newest if it is a current holder's, or if fewer
// than n disks could be hiding a newer one.
void check_newest(TableChoice& choice, const VolumeSettings& settings) {
  const TableData& data = choice.table.data;
  std::string unknown;
  size_t unknown_count = 0;
  bool current_holder = false;
  bool ran_since = false;
  for (const DiskEntry& entry : data.disks) {
    const ExaminedDisk* disk = choice.find(entry);
    if (entry.standing != Standing::in) continue;
    if (disk != nullptr && !choice.kept &&
        (disk->label->has_served_since(entry.stamp) || disk->label->drops > entry.drops))
      choice.why_outdated =
          fmt::format("disk {} has been used since the newest table here was written", entry.name);
    const bool trusted = disk != nullptr && choice.trusts(*disk, entry);
    current_holder |= trusted && disk->label->holder && disk->has_table();
    ran_since |= trusted && disk->label->stamp != entry.stamp;
    if (trusted && (disk->has_table() || disk->label->table_nonce == 0)) continue;
    append(unknown, entry.name);
    ++unknown_count;
  }
  if (choice.why_outdated.empty() && unknown_count >= fatal_losses(data.header) &&
      (!current_holder || ran_since))
    choice.why_outdated = fmt::format("the newest table may be on {}, missing or unreadable", unknown);
  if (choice.why_outdated.empty() || settings.tolerates_loss()) return;
  std::string missing;
  for (const DiskEntry& entry : data.disks) {
    if (entry.standing == Standing::in && choice.find(entry) == nullptr) append(missing, entry.name);
  }
  if (!missing.empty() && choice.why_outdated.starts_with("disk "))
    choice.why_outdated += ", and these disks are missing: " + missing;
  refuse_conflict(
      "{}. The disks here cannot tell what was written after their table was, so any of the volume is at "
      "risk: "
      "{} bytes at volume offset 0. Bring back the disks that are missing or were swapped for old images. "
      "Otherwise read what is left with `lull serve --salvage`, or go on with it by `lull serve "
      "--accept-loss`",
      choice.why_outdated, data.header.size_bytes);
}

// Disks that joined or began to leave while the server ran may not be in the config.
Task<> look_for_unlisted(Runtime& runtime, Members& members, TableChoice& choice,
                         std::set<std::string>& paths, Purpose purpose) {
  for (const DiskEntry& entry : choice.table.data.disks) {
    const bool unlisted = (entry.joined_online || entry.leaving) && entry.standing != Standing::removed;
    if (!unlisted || !runtime.environment().find_disk || choice.find(entry) != nullptr ||
        !paths.insert(entry.path).second)
      continue;
    const DiskSettings settings{.name = entry.name,
                                .path = entry.path,
                                .role = entry.role,
                                .model = builtin_model(entry.model).value_or(*builtin_model("hdd"))};
    FoundDisk found;
    try {
      found = co_await runtime.environment().find_disk(settings);
    } catch (const Refusal&) {
      continue;  // its path leads to another disk now
    }
    ExaminedDisk disk = co_await examine(runtime, members, std::move(found), purpose);
    disk.in_config = false;
    if (disk.label && !disk.label_is_inferred && disk.label->disk_uuid == entry.uuid)
      choice.disks.push_back(std::move(disk));
  }
}

}  // namespace

void refuse_formatted_disk(const ExaminedDisk& disk) {
  refuse_conflict(
      "disk {} holds {}, which another program has written over a part of a lull volume. If the path is "
      "wrong, "
      "correct it. If that was a mistake, write nothing more to the disk, and read what is left with "
      "`lull serve --salvage`",
      described(disk), disk.content);
}

ExaminedDisk* TableChoice::find(const DiskEntry& entry) {
  const auto found = std::ranges::find_if(
      disks, [&](const ExaminedDisk& each) { return each.label && each.label->disk_uuid == entry.uuid; });
  return found != disks.end() ? &*found : nullptr;
}

bool TableChoice::trusts(const ExaminedDisk& disk, const DiskEntry& entry) const {
  return disk.member->in_service() && is_as_left(*disk.label, entry) &&
         !(kept && disk.has_dropped(*disks[*kept].label));
}

Task<TableChoice> choose_table(Runtime& runtime, Members& members, const VolumeSettings& settings,
                               std::vector<FoundDisk> found, bool will_write) {
  const Purpose purpose =
      settings.salvage ? Purpose::salvage : (will_write ? Purpose::write : Purpose::check);
  TableChoice choice;
  std::set<std::string> paths;
  std::vector<Task<ExaminedDisk>> examinations;
  for (FoundDisk& disk : found) {
    paths.insert(disk.settings.path);
    examinations.push_back(examine(runtime, members, std::move(disk), purpose));
  }
  for (Task<ExaminedDisk>& examination : examinations) choice.disks.push_back(co_await examination);
  choice.volume_uuid = check_labels(choice.disks);

  std::optional<size_t> in_memory;
  for (size_t read = 0; read < choice.disks.size();) {
    co_await read_tables(runtime.events(), choice, std::exchange(read, choice.disks.size()), in_memory);
    const size_t chosen = choose_or_refuse(choice, settings.keep_disk);
    if (std::exchange(in_memory, chosen) != chosen) {
      choice.table = {};
      std::optional<StoredTable> table = co_await read_table(choice.disks[chosen]);
      if (!table)
        refuse_conflict("the table on disk {} could be read once but not twice; check the disk",
                        choice.disks[chosen].name());
      choice.table = std::move(*table);
    }
    co_await look_for_unlisted(runtime, members, choice, paths, purpose);
  }
  check_kept(choice, settings.keep_disk);
  check_newest(choice, settings);
  co_return choice;
}

}  // namespace lull
