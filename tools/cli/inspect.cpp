// `lull inspect`: what the labels say.
#include <fmt/format.h>

#include "server/config/fields.h"
#include "server/labels.h"
#include "storage/base/text.h"
#include "tools/cli/local.h"
#include "tools/cli/views.h"
#include "web/text_table.h"

namespace lull {
namespace {

std::string identity_text(uint64_t uuid) { return fmt::format("{:016x}", uuid); }

const char* standing_of(const Labels& labels, const LabelledDisk& disk) {
  if (!disk.problem.empty()) return "unreadable";
  if (!disk.label) return "unlabelled";
  if (!disk.label->understood()) return "too-new";
  if (!labels.tables.contains(disk.label->volume_uuid)) return "unknown";
  const DiskEntry* entry = labels.entry_of(disk);
  if (entry == nullptr) return "removed";
  if (entry->standing == Standing::out) return "dropped";
  return entry->leaving ? "leaving" : "member";
}

Json labelled_disk_json(const Labels& labels, const LabelledDisk& disk) {
  const bool understood = disk.label && disk.label->understood();
  const DiskEntry* entry = labels.entry_of(disk);
  Json json;
  json["path"] = disk.path;
  json["size_bytes"] = disk.size_bytes;
  json["standing"] = standing_of(labels, disk);
  json["volume_id"] = understood ? Json(identity_text(disk.label->volume_uuid)) : Json();
  json["name"] = understood ? Json(entry != nullptr ? entry->name : disk.label->name) : Json();
  json["role"] = entry != nullptr ? Json(name_of(entry->role)) : Json();
  json["format"] = disk.label ? Json(disk.label->version) : Json();
  json["content"] = disk.content.empty() ? Json() : Json(disk.content);
  json["problem"] = disk.problem.empty() ? Json() : Json(disk.problem);
  return json;
}

Json labels_json(const Labels& labels) {
  Json json = {{"disks", Json::array()}, {"volumes", Json::array()}};
  for (const LabelledDisk& disk : labels.disks) json["disks"].push_back(labelled_disk_json(labels, disk));
  for (const auto& [uuid, table] : labels.tables) {
    const TableHeader& header = table.data.header;
    Json& volume = json["volumes"].emplace_back();
    volume["id"] = identity_text(uuid);
    volume["name"] = header.name;
    volume["size"] = header.size_bytes;
    volume["layout"] = header.layout;
    volume["format"] = header.format;
    volume["checksums"] = header.checksums;
    volume["clean"] = header.clean;
    volume["absent"] = Json::array();
    for (const DiskEntry& entry : labels.absent_from(uuid))
      volume["absent"].push_back({{"name", entry.name}, {"role", name_of(entry.role)}, {"path", entry.path}});
  }
  return json;
}

std::string labels_view(const Json& report) {
  const auto word = [](const Json& value) {
    return value.is_null() ? "-" : printable(value.get<std::string>());
  };
  std::vector<TextRow> rows = {{"PATH", "SIZE", "VOLUME", "DISK", "ROLE", "STANDING"}};
  std::string notes;
  for (const Json& disk : report["disks"]) {
    rows.push_back({word(disk["path"]), format_bytes(disk["size_bytes"]), word(disk["volume_id"]),
                    word(disk["name"]), word(disk["role"]), word(disk["standing"])});
    if (!disk["problem"].is_null()) notes += word(disk["problem"]) + "\n";
    if (!disk["content"].is_null())
      notes += fmt::format("{} holds {}.\n", word(disk["path"]), word(disk["content"]));
  }
  for (const Json& volume : report["volumes"]) {
    notes +=
        fmt::format("Volume {} ({}): {}, layout {}, format {}, {} checksums. It {}.\n", word(volume["name"]),
                    word(volume["id"]), format_bytes(volume["size"]), word(volume["layout"]),
                    to_text(volume["format"]), volume["checksums"] == true ? "with" : "without",
                    volume["clean"] == true ? "was stopped in order"
                                            : "is being served, or will recover when it next is");
    for (const Json& disk : volume["absent"])
      notes += fmt::format("  Its disk {} is not among these. It was last seen at {}.\n", word(disk["name"]),
                           word(disk["path"]));
  }
  if (!report["volumes"].empty())
    notes += "`lull init` on a volume's disks writes the config that serves it.\n";
  return text_table(rows) + (notes.empty() ? "" : "\n" + notes);
}

}  // namespace

void run_inspect(const InspectCommand& command) {
  const Labels labels = read_labels_at(command.disks);
  print_result(labels_json(labels), command.json ? nullptr : labels_view);
  for (const LabelledDisk& disk : labels.disks) {
    if (!disk.problem.empty())
      refuse_as(Refusal::Kind::unavailable, "{} could not be read", printable(disk.path));
  }
}

}  // namespace lull
