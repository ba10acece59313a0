#include "storage/disk/identity.h"

#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <vector>

namespace lull {

namespace fs = std::filesystem;

constexpr std::string_view kLinksFolder = "/dev/disk/by-id/";

bool is_stable_path(const std::string& path) { return path.starts_with(kLinksFolder); }

// A link that is made of model and serial number reads best.
std::string stable_path(const std::string& path) {
  std::error_code error;
  if (fs::canonical(path, error) != path) return path;
  std::vector<std::pair<bool, std::string>> links;
  for (const auto& link : fs::directory_iterator(kLinksFolder, error)) {
    const std::string name = link.path().filename();
    if (fs::canonical(link, error) == path)
      links.emplace_back(name.starts_with("wwn-") || name.starts_with("nvme-eui."), link.path());
  }
  return links.empty() ? path : std::ranges::min(links).second;
}

bool lead_to_same_disk(const std::string& path, const std::string& other_path) {
  struct stat one{};
  struct stat other{};
  if (stat(path.c_str(), &one) != 0 || stat(other_path.c_str(), &other) != 0) return false;
  if (S_ISBLK(one.st_mode) && S_ISBLK(other.st_mode)) return one.st_rdev == other.st_rdev;
  return one.st_dev == other.st_dev && one.st_ino == other.st_ino;
}

std::optional<DiskFacts> disk_facts(const std::string& path) {
  struct stat file{};
  if (stat(path.c_str(), &file) != 0) return std::nullopt;
  if (S_ISREG(file.st_mode)) return DiskFacts{.size_bytes = static_cast<uint64_t>(file.st_size)};
  if (!S_ISBLK(file.st_mode)) return std::nullopt;
  const fs::path folder = fmt::format("/sys/dev/block/{}:{}", major(file.st_rdev), minor(file.st_rdev));
  std::error_code ignored;
  const fs::path whole = fs::exists(folder / "partition", ignored) ? folder / ".." : folder;
  uint64_t sectors = 0;
  int rotational = 1;
  std::ifstream(folder / "size") >> sectors;
  std::ifstream(whole / "queue/rotational") >> rotational;
  return DiskFacts{.block_device = true, .solid_state = rotational == 0, .size_bytes = sectors * 512};
}

}  // namespace lull
