#include "server/config/changes.h"

#include <algorithm>

#include "input/policy.h"
#include "server/config/fields.h"
#include "storage/disk/identity.h"

namespace lull {
namespace {

template <class Entry>
void apply_policy(const Json& stored, const char* section, const std::vector<Entry>& entries,
                  Changes::Policy& change, PolicyChoice& choice) {
  change.configured = to_text(json_of(choice));
  if (!stored.contains(section) || to_text(stored[section].at("configured")) != change.configured) return;
  const Json saved =
      conform_policy(stored[section].at("saved"), policy_shape(section, infos_of(entries)), choice.name);
  choice = read_policy(saved, *std::ranges::find(entries, saved["policy"].get<std::string>(), &Entry::name));
  change.saved = to_text(stored[section]["saved"]);
}

void apply_disks(const Json& stored, Config& config, Changes& changes) {
  for (const DiskConfig& disk : config.disks) changes.listed.push_back(disk.settings.path);
  const auto is_listed = [&](const std::string& path) {
    return std::ranges::count(changes.listed, path) > 0;
  };
  if (std::ranges::none_of(stored.value("listed", std::vector<std::string>()), is_listed)) return;
  changes.volume_uuid = stored.at("volume");
  changes.left = stored.at("left").get<std::vector<std::string>>();
  for (DiskConfig& disk : config.disks) {
    if (std::ranges::count(changes.left, disk.settings.path) > 0) disk.origin = DiskConfig::Origin::left;
  }
  for (const Json& entry : stored.at("joined")) {
    const JoiningDisk request{.replaces = entry.at("replaces"), .json = to_text(entry.at("disk"))};
    DiskConfig disk = read_joining_disk(config, request);
    if (is_listed(disk.settings.path)) continue;
    changes.joined.push_back({disk.settings.name, disk.settings.path, request});
    disk.origin = DiskConfig::Origin::joined;
    config.disks.push_back(disk);
  }
}

}  // namespace

std::string encode_changes(const Changes& changes) {
  Json json = {{"volume", changes.volume_uuid},
               {"listed", changes.listed},
               {"left", changes.left},
               {"joined", Json::array()}};
  for (const Changes::Joined& disk : changes.joined)
    json["joined"].push_back({{"replaces", disk.request.replaces}, {"disk", Json::parse(disk.request.json)}});
  for (const auto& [section, policy] :
       {std::pair("dispatch", &changes.dispatch), std::pair("power", &changes.power)}) {
    if (!policy->saved.empty())
      json[section] = {{"configured", Json::parse(policy->configured)},
                       {"saved", Json::parse(policy->saved)}};
  }
  return to_text(json, 2) + "\n";
}

Changes apply_changes(Config& config, const std::string& text, const Registry& registry) {
  Config changed = config;
  Changes changes;
  try {
    const Json stored = text.empty() ? Json::object() : Json::parse(text);
    apply_policy(stored, "dispatch", registry.dispatches, changes.dispatch, changed.volume.dispatch);
    apply_policy(stored, "power", registry.powers, changes.power, changed.volume.power);
    apply_disks(stored, changed, changes);
  } catch (const Json::exception& error) {
    refuse_input("{}", error.what());
  }
  config = std::move(changed);
  return changes;
}

JoiningDisk complete_joining_disk(const Config& config, const Changes& changes, JoiningDisk disk) {
  const Json given = parse_json(disk.json);
  const std::string path = read_joining_disk(config, disk).settings.path;
  Json entry = Json::object();
  for (const Changes::Joined& old : changes.joined) {
    if (old.name == disk.replaces) entry = Json::parse(old.request.json);
  }
  entry.update(given);
  // A path that the volume knows stays as it is spelt, since the config's power commands belong to it.
  const auto has_it = [&](const DiskConfig& listed) { return listed.settings.path == path; };
  entry["path"] =
      path == disk.current_path || std::ranges::any_of(config.disks, has_it) ? path : stable_path(path);
  disk.json = to_text(entry);

  const DiskConfig joining = read_joining_disk(config, disk);
  entry["name"] = disk.replaces.empty() ? read_joining_disk(config, {.json = to_text(given)}).settings.name
                                        : disk.replaces;
  const std::optional<DiskFacts> facts = disk_facts(path);
  if (facts && facts->block_device && !joining.emulate && !given.contains("model") &&
      path != disk.current_path) {
    const bool fits =
        joining.settings.model_given && (joining.settings.model.name == "ssd") == facts->solid_state;
    if (!fits) entry["model"] = facts->solid_state ? "ssd" : "hdd";
  }
  disk.json = to_text(entry);
  return disk;
}

void note_policies(Changes& changes, const PolicyChoice& dispatch, const PolicyChoice& power) {
  changes.dispatch.saved = to_text(json_of(dispatch));
  changes.power.saved = to_text(json_of(power));
}

}  // namespace lull
