#include "storage/start/roll_call.h"

#include <fmt/core.h>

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
void check_strangers(Site& site, Election& election) {
  const TableData& data = election.table.data;
  for (const Arrival& arrival : election.arrivals) {
    const Member& member = *arrival.member;
    const std::string& path = member.settings.path;
    const auto ignore = [&](const std::string& why) {
      site.events.add(Event::Level::warning, "disk-ignored", arrival.name(),
                      fmt::format("{} {}; update the config", path, why));
    };
    if (arrival.label) {
      const auto entry = std::ranges::find(data.disks, arrival.label->disk_uuid, &DiskEntry::uuid);
      if (entry == data.disks.end() || entry->standing == Standing::removed)
        ignore("is no longer part of the volume");
      continue;
    }
    if (!member.content.empty() && member.in_service()) {
      refuse_conflict("disk {} ({}) holds {}, not a part of this volume; correct its path", arrival.name(),
                      path, member.content);
    }
    const DiskEntry* entry = entry_named(data, arrival.name());
    const bool was_here =
        std::ranges::any_of(data.disks, [&](const DiskEntry& each) { return each.path == path; });
    if (entry == nullptr && !was_here) {
      refuse_input(
          "disk {} ({}) is not part of the volume; take it out of the config, and add "
          "it to the running server instead",
          arrival.name(), path);
    }
    if (entry != nullptr && entry->standing == Standing::removed) ignore("has been removed from the volume");
    if (const Arrival* found = entry != nullptr ? election.find(*entry) : nullptr;
        found != nullptr && !found->listed) {
      ignore(fmt::format("has been replaced by {}", found->member->settings.path));
    }
  }
}

std::unique_ptr<Member> stand_in(Site& site, const Election& election, const Listed& listed,
                                 const DiskEntry& entry) {
  FoundDisk missing{.settings = {.name = entry.name,
                                 .path = entry.path,
                                 .role = entry.role,
                                 .model = builtin_model(entry.model).value_or(*builtin_model("hdd"))},
                    .problem = "it is not among the disks given"};
  if (const auto settings = listed.find(entry.name); settings != listed.end())
    missing.settings = settings->second;
  missing.settings.path = entry.path;  // the config's may lead to another member now
  for (const Arrival& arrival : election.arrivals) {
    if (arrival.label || arrival.name() != entry.name) continue;
    const Member& member = *arrival.member;
    missing.settings.path = member.settings.path;
    missing.problem =
        member.in_service() ? fmt::format("{} has no readable label", member.settings.path) : member.problem;
  }
  return std::make_unique<Member>(site, std::move(missing));
}

// Paths may have changed hands, so a disk has the settings that the config gives its name. A name that is
// new to the volume renames the disk.
void take_settings(Arrival& arrival, DiskEntry& entry, const TableData& data, const Listed& listed) {
  DiskSettings& settings = arrival.member->settings;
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
  arrival.member->view.idle_seconds = settings.idle_seconds;
  arrival.member->label.name = settings.name;
  note_settings(entry, settings);
  entry.joined_online &= !arrival.listed;
}

}  // namespace

void check_settings(const VolumeSettings& settings, const TableHeader& header) {
  if (settings.name && *settings.name != header.name)
    contradiction("volume.name", *settings.name, header.name);
  if (settings.size_bytes) {
    const uint64_t given = rounded_size(*settings.size_bytes);
    if (header.elastic && given > header.size_bytes) {
      refuse_input(
          "volume.size: the config says {} bytes, but the volume has {}; put it back, "
          "and grow the running volume instead",
          given, header.size_bytes);
    }
    if (!header.elastic && given != header.size_bytes)
      contradiction("volume.size", fmt::format("{} bytes", given),
                    fmt::format("{} bytes", header.size_bytes));
  }
  if (settings.extent_bytes && *settings.extent_bytes != header.extent_bytes) {
    contradiction("volume.extent_size", format_bytes(*settings.extent_bytes),
                  format_bytes(header.extent_bytes));
  }
  const PolicyChoice& layout = settings.layout;
  if (!layout.name.empty() && layout.name != header.layout)
    contradiction("layout.policy", layout.name, header.layout);
  if (layout.params.has("copies") && layout.params.count("copies") != header.copies) {
    contradiction("layout.copies", std::to_string(layout.params.count("copies")),
                  std::to_string(header.copies));
  }
}

RollCall call_roll(Site& site, Election& election) {
  check_strangers(site, election);
  TableData& data = election.table.data;
  Listed listed;
  for (const Arrival& arrival : election.arrivals) {
    if (arrival.listed) listed.emplace(arrival.name(), arrival.member->settings);
  }

  RollCall roll;
  for (DiskId disk; disk < data.disks.size(); ++disk) {
    DiskEntry& entry = data.disks[disk];
    Arrival* arrival = entry.standing != Standing::removed ? election.find(entry) : nullptr;
    if (arrival == nullptr) {
      roll.members.push_back(stand_in(site, election, listed, entry));
    } else {
      take_settings(*arrival, entry, data, listed);
      Member& member = *arrival->member;
      const bool trusted = election.trusts(*arrival, entry);
      if (member.in_service() && !trusted) roll.untrusted.push_back(disk);
      if (member.in_service() && (!trusted || entry.standing == Standing::out)) {
        roll.returning.push_back(disk);
        member.view.in_service = false;
      }
      roll.members.push_back(std::move(arrival->member));
    }
    roll.members.back()->id = disk;
    roll.members.back()->lagging = entry.lagging;
  }
  return roll;
}

}  // namespace lull
