// `lull init`: a config that suits the disks given, or that serves the volume on them. It only reads them.
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include "input/text.h"
#include "policies/registry.h"
#include "server/config/fields.h"
#include "server/daemon/disk_finder.h"
#include "server/labels.h"
#include "storage/base/text.h"
#include "storage/disk/identity.h"
#include "storage/disk/remote_disk.h"
#include "storage/policy/layout.h"
#include "tools/cli/layout_table.h"
#include "tools/cli/local.h"

namespace lull {
namespace {

namespace fs = std::filesystem;

struct Candidate {
  Json entry;
  bool hard_disk = false;
  uint64_t bytes = 0;  // if known
};

Candidate describe(const std::string& given, const std::string& file_size) {
  if (is_nbd_uri(given)) return {{{"path", given}}};
  if (given.empty()) refuse_input("a disk's path is empty");
  const std::string path = config::resolve(fs::current_path(), given);
  struct stat file{};
  if (stat(path.c_str(), &file) != 0) {
    if (errno == ENOENT && !names_a_device(path))
      return {{{"path", path}, {"size", file_size}}, false, parse_bytes(file_size).value_or(0)};
    refuse_input("{}: {}; check the path", printable(given), strerror(errno));
  }
  const std::optional<DiskFacts> facts = disk_facts(path);
  if (!facts) refuse_input("{} is neither a block device nor a file", printable(given));
  if (!facts->block_device) return {{{"path", path}}, false, facts->size_bytes};
  return {{{"path", stable_path(path)}, {"model", facts->solid_state ? "ssd" : "hdd"}},
          !facts->solid_state,
          facts->size_bytes};
}

// All that follows the volume and its disks.
void add_settings(Json& json, const InitCommand& command, const std::string& layout, bool can_sleep) {
  json["layout"]["policy"] = layout;
  for (const auto& [key, value, its_layout] :
       {std::tuple("parities", command.parities, "parity"), std::tuple("hosts", command.hosts, "pool")}) {
    if (value == 0) continue;
    if (layout != its_layout) refuse_input("--{} needs --layout {}", key, its_layout);
    json["layout"][key] = value;
  }
  json["dispatch"]["policy"] = "bid";
  json["power"]["policy"] = can_sleep ? "offload" : "always-on";
  if (can_sleep && layout == "pool") json["power"]["hosts_sleep"] = true;
  json["scrub"]["every_days"] = 30;
  json["nbd"]["listen"] = to_string(NbdConfig().listen);
  json["admin"]["listen"] = to_string(AdminSettings().listen);
  json["admin"]["local_users"] = "look";
}

Json suggest(const InitCommand& command) {
  std::vector<Candidate> disks;
  disks.reserve(command.disks.size() + command.log_disks.size());
  for (const std::string& path : command.disks) disks.push_back(describe(path, command.file_size));
  // A pool holds the most if its largest disks start its groups.
  std::ranges::stable_sort(disks, std::greater(), &Candidate::bytes);
  const bool has_hard_disk = std::ranges::any_of(disks, &Candidate::hard_disk);
  for (Candidate& disk : disks) {
    if (has_hard_disk && disk.entry.value("model", "") == "ssd") disk.entry["role"] = "log";
  }
  for (const std::string& path : command.log_disks) {
    disks.emplace_back(describe(path, command.file_size)).entry["role"] = "log";
  }

  Json json;
  json["volume"]["name"] = command.name.empty() ? "vol" : command.name;
  size_t data_disks = 0;
  for (const Candidate& disk : disks) {
    const size_t index = json["disks"].size();
    const std::string name =
        disks.size() <= 26 ? std::string(1, static_cast<char>('a' + index)) : fmt::format("d{}", index);
    json["disks"].emplace_back(Json{{"name", name}}).update(disk.entry);
    data_disks += disk.entry.contains("role") ? 0 : 1;
  }
  // Past two disks, a pool takes any number and mix of sizes, and can grow.
  const char* layout = data_disks == 1 ? "stripe" : data_disks == 2 ? "mirror" : "pool";
  add_settings(json, command, command.layout.empty() ? layout : to_lower(command.layout),
               has_hard_disk || data_disks < disks.size());
  return json;
}

// Of the disks given that exist. One that cannot be read may hold a volume for all that is known.
Labels labels_of(const InitCommand& command) {
  std::vector<std::string> paths;
  for (const std::vector<std::string>* list : {&command.disks, &command.log_disks}) {
    for (const std::string& given : *list) {
      const Json entry = describe(given, command.file_size).entry;
      if (!entry.contains("size")) paths.push_back(entry["path"]);
    }
  }
  Labels labels = read_labels_at(paths);
  for (const LabelledDisk& disk : labels.disks) {
    if (!disk.problem.empty())
      fmt::print(stderr, "lull: warning: cannot tell whether a disk holds a volume: {}\n",
                 printable(disk.problem));
  }
  return labels;
}

// Why the command is not simply one volume's disks, or nothing if it is. It then asks for a new volume, so
// that `lull create --force` uses every disk that was named, in the way that was asked for.
std::string why_new(const InitCommand& command, const Labels& labels) {
  if (labels.tables.empty()) return "none of them has a table that this release can read";
  if (labels.tables.size() > 1) return "they belong to several volumes";
  if (labels.disks.size() < command.disks.size() + command.log_disks.size())
    return "some of the paths do not exist";
  const TableHeader& header = labels.tables.begin()->second.data.header;
  bool has_data_disk = false;
  for (size_t i = 0; i < labels.disks.size(); ++i) {
    const LabelledDisk& disk = labels.disks[i];
    if (!disk.problem.empty()) continue;
    const DiskEntry* entry = labels.entry_of(disk);
    if (entry == nullptr) return fmt::format("{} is no part of volume {}", disk.path, header.name);
    if (entry->role != Role::data) continue;
    if (i >= command.disks.size()) return fmt::format("{} is not a log disk", disk.path);
    has_data_disk = true;
  }
  if (!has_data_disk) return "they are only log disks";
  const bool flags_fit = (command.name.empty() || command.name == header.name) &&
                         (command.layout.empty() || to_lower(command.layout) == header.layout) &&
                         (command.parities == 0 || command.parities == header.parities);
  return flags_fit ? "" : fmt::format("the flags do not describe volume {}", header.name);
}

// Throws a Refusal if a volume cannot be created with the config's layout on its disks.
void check_layout(const Config& config) {
  const size_t data_disks =
      std::ranges::count(config.disks, Role::data, [](const DiskConfig& disk) { return disk.settings.role; });
  const LayoutEntry& layout = builtin_policies().layout(config.volume.layout.name, data_disks);
  layout.make(complete_params("layout", layout.params, config.volume.layout.params))->shape(data_disks);
}

Config config_of(const Json& json) {
  const std::string text = to_text(json);
  if (Json::parse(text) != json)
    refuse_input("a path or a name is not UTF-8, which a config cannot hold; rename it");
  return config::parse(text, "lull.json", builtin_policies(), ConfigUse::disks);
}

// A disk that cannot be read is left out, so that a dead one among them does no harm.
Json serve_existing(const InitCommand& command, const Labels& labels) {
  const auto& [uuid, table] = *labels.tables.begin();
  Json json;
  json["volume"]["name"] = table.data.header.name;
  bool can_sleep = false;
  for (const DiskEntry& entry : table.data.disks) {
    for (const LabelledDisk& disk : labels.disks) {
      if (labels.entry_of(disk) != &entry) continue;
      const Candidate candidate = describe(disk.path, "");
      Json& line = json["disks"].emplace_back(Json{{"name", entry.name}});
      line.update(candidate.entry);
      if (entry.model != "hdd" && builtin_model(entry.model)) line["model"] = entry.model;
      if (entry.role == Role::log) line["role"] = "log";
      can_sleep |= candidate.hard_disk || entry.role == Role::log;
    }
  }
  for (const DiskEntry& entry : labels.absent_from(uuid)) {
    fmt::print(stderr, "lull: warning: the volume's disk {} is not among these; it was last seen at {}\n",
               printable(entry.name), printable(entry.path));
  }
  add_settings(json, command, table.data.header.layout, can_sleep);
  if (table.data.header.parities > 0) json["layout"]["parities"] = table.data.header.parities;
  // With too few disks for the layout, the labels still give it to `serve`, and `create` takes its default.
  const Config config = config_of(json);
  try {
    check_layout(config);
  } catch (const Refusal&) {
    json.erase("layout");
  }
  return json;
}

void print_layouts(const Config& config) {
  std::vector<SizedDisk> disks;
  disks.reserve(config.disks.size());
  for (const DiskConfig& disk : config.disks) {
    const uint64_t found_bytes = disk_facts(disk.settings.path).value_or(DiskFacts()).size_bytes;
    disks.push_back({disk.settings, disk.size_bytes.value_or(found_bytes)});
  }
  const std::string table = layout_table(disks, config.volume.power.name == "offload");
  if (!table.empty())
    fmt::print(stderr, "{}\nThis config has layout {}.\n", table, config.volume.layout.name);
}

void write_new_file(const std::string& path, const std::string& text) {
  FILE* file = std::fopen(path.c_str(), "wxe");
  const bool written = file != nullptr && std::fputs(text.c_str(), file) >= 0;
  if (file == nullptr || std::fclose(file) != 0 || !written) {
    refuse_conflict("cannot write {}: {}; choose another --output", printable(path), strerror(errno));
  }
}

}  // namespace

void run_init(const InitCommand& command) {
  const Labels labels = command.is_new ? Labels() : labels_of(command);
  const bool labelled =
      std::ranges::any_of(labels.disks, [](const LabelledDisk& disk) { return disk.label.has_value(); });
  const std::string doubt = labelled ? why_new(command, labels) : "";
  const bool exists = labelled && doubt.empty();
  const Json json = exists ? serve_existing(command, labels) : suggest(command);
  if (!exists) {
    const Config config = config_of(json);
    check_layout(config);
    print_layouts(config);
  }
  if (!doubt.empty()) {
    fmt::print(
        stderr,
        "lull: warning: these disks have lull labels, but this config is for a new volume, since {}. To "
        "keep their data, run `lull init` on the disks of one volume, with no flag but --output. `lull "
        "inspect` shows which they are\n",
        printable(doubt));
  }
  const std::string text = to_text(json, 2) + "\n";
  if (command.output.empty()) return fmt::print("{}", text);
  write_new_file(command.output, text);
  const std::string file = printable(command.output);
  if (!doubt.empty()) return fmt::print(stderr, "Wrote {}.\n", file);
  fmt::print(stderr, "Wrote {0}{1}. Next: lull {2} {0}\n", file,
             exists ? " for the volume on these disks" : "", exists ? "serve" : "create");
}

}  // namespace lull
