// `lull init`: a config that suits the disks given. It opens none of them.
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <fstream>

#include "input/text.h"
#include "policies/registry.h"
#include "server/config/fields.h"
#include "storage/base/text.h"
#include "storage/disk/remote_disk.h"
#include "storage/policy/layout.h"
#include "tools/cli/local.h"

namespace lull {
namespace {

namespace fs = std::filesystem;

// A name that stays with the drive, unlike /dev/sdb. One made of model and serial number reads best.
std::string stable_path(const fs::path& device) {
  std::error_code error;
  const fs::path real = fs::canonical(device, error);
  std::vector<std::pair<bool, std::string>> links;
  for (const auto& link : fs::directory_iterator("/dev/disk/by-id", error)) {
    const std::string name = link.path().filename();
    if (fs::canonical(link, error) == real) {
      links.emplace_back(name.starts_with("wwn-") || name.starts_with("nvme-eui."), link.path());
    }
  }
  return links.empty() || device != real ? device.string() : std::ranges::min(links).second;
}

std::string facts_folder(dev_t device) {
  return fmt::format("/sys/dev/block/{}:{}/", major(device), minor(device));
}

uint64_t size_bytes(dev_t device) {
  uint64_t sectors = 0;
  std::ifstream(facts_folder(device) + "size") >> sectors;
  return sectors * 512;
}

bool is_solid_state(dev_t device) {
  const std::string folder = facts_folder(device);
  const std::string whole = fs::exists(folder + "partition") ? folder + "../" : folder;
  int rotational = 1;
  std::ifstream(whole + "queue/rotational") >> rotational;
  return rotational == 0;
}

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
    if (errno == ENOENT && !path.starts_with("/dev/"))
      return {{{"path", path}, {"size", file_size}}, false, parse_bytes(file_size).value_or(0)};
    refuse_input("{}: {}; check the path", printable(given), strerror(errno));
  }
  if (S_ISREG(file.st_mode)) return {{{"path", path}}, false, static_cast<uint64_t>(file.st_size)};
  if (!S_ISBLK(file.st_mode)) refuse_input("{} is neither a block device nor a file", printable(given));
  const bool ssd = is_solid_state(file.st_rdev);
  return {{{"path", stable_path(path)}, {"model", ssd ? "ssd" : "hdd"}}, !ssd, size_bytes(file.st_rdev)};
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
  json["layout"]["policy"] = command.layout.empty() ? layout : to_lower(command.layout);
  json["dispatch"]["policy"] = "bid";
  const bool has_log_disk = data_disks < disks.size();
  json["power"]["policy"] = has_hard_disk || has_log_disk ? "offload" : "always-on";
  if (json["power"]["policy"] == "offload" && json["layout"]["policy"] == "pool")
    json["power"]["hosts_sleep"] = true;
  json["nbd"]["listen"] = to_string(NbdConfig().listen);
  json["admin"]["listen"] = to_string(AdminSettings().listen);
  return json;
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
  const Json json = suggest(command);
  const std::string text = to_text(json, 2) + "\n";
  if (Json::parse(text) != json)
    refuse_input("a path or a name is not UTF-8, which a config cannot hold; rename it");
  const Config config = config::parse(text, "lull.json", builtin_policies(), ConfigUse::disks);
  const size_t data_disks =
      std::ranges::count(config.disks, Role::data, [](const DiskConfig& disk) { return disk.settings.role; });
  const LayoutEntry& layout = builtin_policies().layout(config.volume.layout.name, data_disks);
  layout.make(complete_params("layout", layout.params, {}))->shape(data_disks);
  if (command.output.empty()) return fmt::print("{}", text);
  write_new_file(command.output, text);
  fmt::print(stderr, "Wrote {0}. Next: lull create {0}\n", printable(command.output));
}

}  // namespace lull
