#include "storage/start/disk_match.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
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
      events.add(Event::Level::warning, "disk-ignored", disk.name(),
                 fmt::format("{} {}; update the config", path, why));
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

FoundDisk missing_disk(const TableChoice& choice, const Listed& listed, const DiskEntry& entry) {
  FoundDisk missing{.settings = {.name = entry.name,
                                 .path = entry.path,
                                 .role = entry.role,
                                 .model = builtin_model(entry.model).value_or(*builtin_model("hdd"))},
                    .problem = "it is not among the disks given"};
  if (const auto settings = listed.find(entry.name); settings != listed.end())
    missing.settings = settings->second;
  missing.settings.path = entry.path;  // the config's may lead to another member now
  for (const ExaminedDisk& disk : choice.disks) {
    if (disk.label || disk.name() != entry.name) continue;
    const Member& member = *disk.member;
    missing.settings.path = member.settings().path;
    missing.problem = member.in_service() ? fmt::format("{} has no readable label", member.settings().path)
                                          : member.problem();
  }
  return missing;
}

// Paths may have changed hands, so a disk has the settings that the config gives its name. A name that is
// new to the volume renames the disk.
void take_settings(ExaminedDisk& disk, DiskEntry& entry, const TableData& data, const Listed& listed) {
  DiskSettings settings = disk.member->settings();
  const auto own = listed.find(entry.name);
  if (own != listed.end()) {
    const std::string path = settings.path;
    settings = own->second;
    settings.path = path;
  } else if (entry_named(data, settings.name) != nullptr) {
    settings.name = entry.name;
    settings.role = entry.role;
  }
  if (settings.role != entry.role)
    contradiction(fmt::format("disk {}: role", settings.name), name_of(settings.role), name_of(entry.role));
  disk.member->set_settings(settings);
  note_settings(entry, settings);
  entry.joined_online &= !disk.in_config;
}

}  // namespace

void check_settings(const VolumeSettings& settings, const TableHeader& header) {
  if (settings.name && *settings.name != header.name)
    contradiction("volume.name", *settings.name, header.name);
  if (settings.size_bytes) {
    const uint64_t given = rounded_size(*settings.size_bytes);
    if (header.can_grow() && given > header.size_bytes) {
      refuse_input(
          "volume.size: the config says {} bytes, but the volume has {}; put it back, "
          "and grow the running volume instead",
          given, header.size_bytes);
    }
    if (!header.can_grow() && given != header.size_bytes)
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
  if (!layout.name.empty() && layout.name != header.layout)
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

  DiskMatch match{.why_outdated = choice.why_outdated};
  for (DiskId id; id < data.disks.size(); ++id) {
    DiskEntry& entry = data.disks[id];
    ExaminedDisk* disk = entry.standing != Standing::removed ? choice.find(entry) : nullptr;
    if (disk == nullptr) {
      members.add(members.open(missing_disk(choice, listed, entry)));
    } else {
      take_settings(*disk, entry, data, listed);
      const bool trusted = choice.trusts(*disk, entry);
      Member& member = members.add(std::move(disk->member));
      if (disk->may_be_overwritten()) match.overwritten.push_back(id);
      if (disk->label_is_inferred) match.partitioned.push_back(id);
      match.any_holder |= disk->label->holder;
      if (disk->labels != LabelPair::same) match.uneven.push_back(id);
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
