#include "storage/disk/footing.h"

#include <fmt/format.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>

#include <fstream>

namespace lull {
namespace {

using std::filesystem::path;

// The path of a loop device's file is as its maker saw it, so here it may lead back to that loop device.
constexpr int kMaxLayers = 16;

std::string first_line(const path& file) {
  std::string line;
  std::getline(std::ifstream(file), line);
  return line;
}

bool is_there(const path& file) {
  std::error_code ignored;
  return std::filesystem::exists(file, ignored);
}

path folder_of(dev_t device) { return fmt::format("/sys/dev/block/{}:{}", major(device), minor(device)); }

// `from_start` is whether the disk begins at the first byte of this layer.
struct Layer {
  int depth = 0;
  bool from_start = true;
};

// NOLINTBEGIN(misc-no-recursion): bounded by kMaxLayers
void descend_path(const path& file, Layer layer, Footing& footing);

void descend_device(const path& link, Layer layer, Footing& footing) {
  std::error_code error;
  path folder = std::filesystem::canonical(link, error);
  if (error || layer.depth > kMaxLayers) return;
  const bool partition = is_there(folder / "partition");
  if (partition) folder = folder.parent_path();
  if (layer.depth == 0) footing.host_managed = first_line(folder / "queue/zoned") == "host-managed";

  // Other drivers say "write through" only if the device has told them so, or if all below them have.
  const std::string backing_file = first_line(folder / "loop/backing_file");
  const bool may_have_cache = !backing_file.empty() || is_there(folder / "device/scsi_disk");
  if (may_have_cache && first_line(folder / "queue/write_cache") == "write through")
    footing.unflushed.insert(folder.filename());

  bool stacked = false;
  for (const auto& lower : std::filesystem::directory_iterator(folder / "slaves", error)) {
    stacked = true;
    descend_device(lower.path(), {layer.depth + 1, false}, footing);
  }
  if (!backing_file.empty() && is_there(backing_file)) {
    stacked = true;
    const bool from_start = layer.from_start && !partition && first_line(folder / "loop/offset") == "0";
    descend_path(backing_file, {layer.depth + 1, from_start}, footing);
  }
  if (!stacked) footing.drives.insert(folder.filename());
}

void descend_path(const path& file, Layer layer, Footing& footing) {
  struct stat status{};
  if (stat(file.c_str(), &status) != 0) return;
  if (S_ISBLK(status.st_mode)) return descend_device(folder_of(status.st_rdev), layer, footing);
  if (S_ISREG(status.st_mode) && layer.from_start)
    footing.image = fmt::format("{}:{}", status.st_dev, status.st_ino);
  if (is_there(folder_of(status.st_dev)))
    return descend_device(folder_of(status.st_dev), {layer.depth + 1, false}, footing);
  footing.drives.insert(fmt::format("file system {}:{}", major(status.st_dev), minor(status.st_dev)));
  struct statfs system{};
  if (statfs(file.c_str(), &system) == 0)
    footing.in_memory |= system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC;
}
// NOLINTEND(misc-no-recursion)

}  // namespace

Footing find_footing(const std::string& path) {
  Footing footing;
  const std::filesystem::path given(path);
  descend_path(is_there(given) ? given : given.parent_path(), {}, footing);
  return footing;
}

Footing find_device_footing(const std::filesystem::path& sysfs_folder) {
  Footing footing;
  descend_device(sysfs_folder, {}, footing);
  return footing;
}

}  // namespace lull
