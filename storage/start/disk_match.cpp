#include "storage/start/disk_match.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/disk/identity.h"
#include "storage/start/plan.h"

namespace lull {
namespace {

using Listed = std::map<std::string, DiskSettings>;  // the config's disks, by name

[[noreturn]] void contradiction(const std::string& key, const std::string& given, const std::string& stored) {
  refuse_input(
      "{}: the config says {}, but the volume was created "
      "with {}; this cannot be changed, so put it back",
      key, given, stored);
}

const DiskEntry* entry_named(const TableData& data, const std::string& name) {
  const DiskEntry* found = nullptr;
  for (const DiskEntry& entry : data.disks) {
    if (entry.name == name && (found == nullptr || entry.standing != Standing::removed)) found = &entry;
  }
  return found;
}

// A disk of the config that is no member is missing, has been removed, or is a mistake.
void check_strangers(Events& events, TableChoice& choice) {
  const TableData& data = choice.table.data;
  for (const ExaminedDisk& disk : choice.disks) {
    const Member& member = *disk.member;
    const std::string& path = member.settings().path;
    const auto ignore = [&](const std::string& why) {
      if (disk.in_config)
        events.add(Event::Level::warning, "disk-ignored", disk.name(),
                   fmt::format("{} {}, so lull ignores it", path, why));
    };
    if (disk.label) {
      const auto entry = std::ranges::find(data.disks, disk.label->disk_uuid, &DiskEntry::uuid);
      if (entry == data.disks.end() || entry->standing == Standing::removed)
        ignore("is no longer part of the volume");
      continue;
    }
    if (disk.has_leftover_label) refuse_formatted_disk(disk);
    if (!disk.content.empty() && member.in_service()) {
      refuse_conflict("disk {} ({}) holds {}, not a part of this volume; correct its path", disk.name(), path,
                      disk.content);
    }
    const DiskEntry* entry = entry_named(data, disk.name());
    const bool was_here =
        std::ranges::any_of(data.disks, [&](const DiskEntry& each) { return each.path == path; });
    if (entry == nullptr && !was_here) {
      refuse_input(
          "disk {} ({}) is not part of the volume; take it out of the config, and add "
          "it to the running server instead",
          disk.name(), path);
    }
    if (entry != nullptr && entry->standing == Standing::removed) ignore("has been removed from the volume");
    if (const ExaminedDisk* found = entry != nullptr ? choice.find(*entry) : nullptr;
        found != nullptr && !found->in_config) {
      ignore(fmt::format("has been replaced by {}", found->path()));
    }
  }
}

// The disks given that show no label, and where the others were found.
struct Sightings {
  struct Blank {
    std::string name;
    std::string path;
    std::string problem;
  };
  std::vector<Blank> blanks;
  std::map<std::string, std::string> members;  // their names, by path
  std::set<std::string> names;
};

Sightings sight_disks(TableChoice& choice) {
  Sightings seen;
  for (const DiskEntry& entry : choice.table.data.disks) {
    const ExaminedDisk* disk = entry.standing != Standing::removed ? choice.find(entry) : nullptr;
    if (disk == nullptr) continue;
    seen.members[disk->path()] = entry.name;
    seen.names.insert(entry.name);
  }
  for (const ExaminedDisk& disk : choice.disks) {
    if (disk.label) continue;
    const Member& member = *disk.member;
    seen.blanks.push_back(
        {disk.name(), disk.path(),
         member.in_service() ? fmt::format("{} has no readable label", disk.path()) : member.problem()});
  }
  return seen;
}

// When a drive is gone, those after it move up by one name. The missing disk is then not shown at its old
// path, where another is now, but at the path that has been left empty.
FoundDisk missing_disk(Sightings& seen, const Listed& listed, const DiskEntry& entry) {
  FoundDisk missing{
      .settings = {.name = entry.name, .model = builtin_model(entry.model).value_or(*builtin_model("hdd"))},
      .problem = "it is not among the disks given"};
  DiskSettings& settings = missing.settings;
  if (const auto own = listed.find(entry.name); own != listed.end() && own->second.role == entry.role)
    settings = own->second;
  settings.role = entry.role;
  settings.path = entry.path;
  if (entry.standing == Standing::removed) return missing;

  auto blank = std::ranges::find(seen.blanks, entry.name, &Sightings::Blank::name);
  if (blank != seen.blanks.end() && entry.joined_online && !seen.members.contains(entry.path) &&
      blank->path != entry.path)
    return missing;  // that line of the config is about the disk that this one replaced
  if (const auto other = seen.members.find(entry.path); other != seen.members.end()) {
    settings.path.clear();
    missing.problem =
        fmt::format("it was not found, and its old path now leads to disk {}, which works", other->second);
    if (blank == seen.blanks.end())
      blank =
          std::ranges::find_if(seen.blanks, [&](const auto& each) { return seen.names.contains(each.name); });
  }
  if (blank == seen.blanks.end()) return missing;
  settings.path = blank->path;
  missing.problem = blank->problem;
  seen.blanks.erase(blank);
  return missing;
}

// The line of the config that is about this disk. Paths may have changed hands, so that is the one with its
// name, unless the path is one that stays with a drive, or the role shows that the names were dealt anew.
const DiskSettings* line_about(const ExaminedDisk& disk, const DiskEntry& entry, const TableData& data,
                               const Listed& listed) {
  const DiskSettings& by_path = disk.member->settings();
  if (!disk.in_config || is_stable_path(by_path.path)) return &by_path;
  const auto by_name = listed.find(entry.name);
  if (by_name == listed.end()) return entry_named(data, by_path.name) == nullptr ? &by_path : nullptr;
  return by_name->second.role != entry.role && by_path.role == entry.role ? &by_path : &by_name->second;
}

// The label gives the disk its role and its name, and its model too unless the config does. A name that is
// new to the volume renames the disk.
void take_settings(Events& events, ExaminedDisk& disk, DiskEntry& entry, const TableData& data,
                   const Listed& listed) {
  const DiskSettings* line = line_about(disk, entry, data, listed);
  DiskSettings settings = line != nullptr ? *line : disk.member->settings();
  settings.path = disk.path();
  if (!disk.in_config || entry_named(data, settings.name) != nullptr) settings.name = entry.name;
  if (line != nullptr && settings.role != entry.role && disk.in_config) {
    events.add(Event::Level::warning, "role", settings.name,
               fmt::format("the config gives it the role {}, but its label says {}, and the label counts",
                           name_of(settings.role), name_of(entry.role)));
  }
  settings.role = entry.role;
  if ((line == nullptr || !settings.model_given) && settings.model.name != entry.model)
    settings.model = builtin_model(entry.model).value_or(settings.model);
  disk.member->set_settings(settings);
  note_settings(entry, settings);
  entry.joined_online &= !disk.in_config;
}

// An image from before the disk was enlarged has a label that fits it, but no room for the table's areas.
void check_room(Member& member, const DiskEntry& entry) {
  if (!member.in_service() || entry.areas.size_bytes <= member.label().areas.size_bytes ||
      entry.areas.fit_on(member.traits().size_bytes))
    return;
  member.take_out_of_service(
      fmt::format("it is from before it was enlarged; enlarge it to {} bytes", entry.areas.size_bytes));
}

}  // namespace

void check_settings(const VolumeSettings& settings, const TableHeader& header) {
  if (settings.name && *settings.name != header.name)
    contradiction("volume.name", *settings.name, header.name);
  if (settings.size_bytes) {
    const uint64_t given = rounded_size(*settings.size_bytes);
    if (can_use_more_room(header) && given > header.size_bytes) {
      refuse_input(
          "volume.size: the config says {} bytes, but the volume has {}; put it back, "
          "and grow the running volume instead",
          given, header.size_bytes);
    }
    if (!can_use_more_room(header) && given != header.size_bytes)
      contradiction("volume.size", fmt::format("{} bytes", given),
                    fmt::format("{} bytes", header.size_bytes));
  }
  if (settings.extent_bytes && *settings.extent_bytes != header.extent_bytes) {
    contradiction("volume.extent_size", format_bytes(*settings.extent_bytes),
                  format_bytes(header.extent_bytes));
  }
  if (settings.checksums == true && !header.checksums)
    refuse_input("volume.checksums: the config says true, but the volume has none; `lull upgrade` adds them");
  if (settings.checksums == false && header.checksums) contradiction("volume.checksums", "false", "true");
  const PolicyChoice& layout = settings.layout;
  const bool was_converted = layout.name == "mirror" && header.layout == "pool";
  if (!layout.name.empty() && layout.name != header.layout && !was_converted)
    contradiction("layout.policy", layout.name, header.layout);
  for (const auto& [name, stored] :
       {std::pair("copies", header.copies), std::pair("parities", header.parities)}) {
    if (layout.params.has(name) && layout.params.count(name) != stored)
      contradiction(fmt::format("layout.{}", name), std::to_string(layout.params.count(name)),
                    std::to_string(stored));
  }
}

DiskMatch match_disks(Events& events, Members& members, TableChoice& choice) {
  check_strangers(events, choice);
  TableData& data = choice.table.data;
  Listed listed;
  for (const ExaminedDisk& disk : choice.disks) {
    if (disk.in_config) listed.emplace(disk.name(), disk.member->settings());
  }

  Sightings seen = sight_disks(choice);
  DiskMatch match{.why_outdated = choice.why_outdated};
  for (DiskId id; id < data.disks.size(); ++id) {
    DiskEntry& entry = data.disks[id];
    ExaminedDisk* disk = entry.standing != Standing::removed ? choice.find(entry) : nullptr;
    if (disk == nullptr) {
      members.add(members.open(missing_disk(seen, listed, entry)));
    } else {
      take_settings(events, *disk, entry, data, listed);
      check_room(*disk->member, entry);
      const bool trusted = choice.trusts(*disk, entry);
      Member& member = members.add(std::move(disk->member));
      if (disk->may_be_overwritten()) match.overwritten.push_back(id);
      if (disk->label_is_inferred) match.partitioned.push_back(id);
      match.any_holder |= disk->label->holder;
      const bool is_right = trusted && entry.standing == Standing::in && !disk->may_be_overwritten() &&
                            disk->label->areas == entry.areas;
      if (disk->labels != LabelPair::same)
        (is_right ? match.uneven : match.uneven_until_commit).push_back(id);
      if (member.in_service() && !trusted) match.untrusted.push_back(id);
      if (member.in_service() && (!trusted || entry.standing == Standing::out)) {
        match.set_aside.push_back(id);
        member.set_aside(true);
      }
    }
    members[id].steering().set_lagging(entry.lagging);
  }
  return match;
}

}  // namespace lull
