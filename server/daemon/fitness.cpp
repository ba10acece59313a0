#include "server/daemon/fitness.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "server/daemon/disk_finder.h"
#include "storage/base/refuse.h"

namespace lull {
namespace {

using Group = std::vector<const Candidate*>;

// Such as `disk "a" is`, or `disks "a", "b" and "c" are`.
std::string subject(const Group& disks) {
  constexpr size_t kMostNamed = 5;
  if (disks.size() == 1) return fmt::format("disk \"{}\" is", disks[0]->name);
  const size_t before_last = std::min(disks.size(), kMostNamed) - 1;
  std::string text = "disks";
  for (size_t i = 0; i < before_last; ++i) text += fmt::format("{} \"{}\"", i > 0 ? "," : "", disks[i]->name);
  if (disks.size() > kMostNamed) return fmt::format("{} and {} more are", text, disks.size() - before_last);
  return fmt::format("{} and \"{}\" are", text, disks.back()->name);
}

bool is_shared_by_new_disk(const Group& disks) {
  return disks.size() > 1 && std::ranges::any_of(disks, &Candidate::is_new);
}

void refuse_unusable(const std::vector<Candidate>& disks) {
  std::map<std::string, Group> by_image;
  for (const Candidate& disk : disks) {
    if (disk.is_new && disk.footing.host_managed) {
      refuse_input(
          "disk \"{}\" is a host-managed zoned drive (SMR), which takes only sequential writes; use a "
          "conventional or a drive-managed one",
          disk.name);
    }
    if (!disk.footing.image.empty()) by_image[disk.footing.image].push_back(&disk);
  }
  for (const auto& [image, group] : by_image) {
    if (is_shared_by_new_disk(group)) refuse_conflict("{} the same disk; use it once", subject(group));
  }
}

Candidate examine(std::string name, const std::string& path, bool is_new) {
  std::error_code ignored;
  const bool can_tell = !is_nbd_uri(path) && (std::filesystem::exists(path, ignored) || can_make_file(path));
  return {.name = std::move(name), .footing = can_tell ? find_footing(path) : Footing(), .is_new = is_new};
}

}  // namespace

std::vector<std::string> judge_fitness(const std::vector<Candidate>& disks, size_t copies) {
  refuse_unusable(disks);
  std::map<std::string, Group> by_drive;
  std::map<std::string, Group> by_unflushed;
  Group in_memory;
  for (const Candidate& disk : disks) {
    for (const std::string& drive : disk.footing.drives) by_drive[drive].push_back(&disk);
    if (!disk.is_new) continue;
    for (const std::string& device : disk.footing.unflushed) by_unflushed[device].push_back(&disk);
    if (disk.footing.in_memory) in_memory.push_back(&disk);
  }

  std::vector<std::string> warnings;
  for (const auto& [drive, group] : by_drive) {
    if (copies == 1 || !is_shared_by_new_disk(group)) continue;
    warnings.push_back(fmt::format(
        "{} on one drive ({}), so its failure can take more than one copy; for data that matters, give each "
        "disk a drive of its own",
        subject(group), drive));
  }
  for (const auto& [device, group] : by_unflushed) {
    warnings.push_back(fmt::format(
        "{0} on {1}, to which the kernel sends no flushes (/sys/block/{1}/queue/write_cache reads \"write "
        "through\"). If it does have a write cache, as many USB drives do, a power cut loses flushed data; "
        "turn that cache off, or connect the drive in another way",
        subject(group), device));
  }
  if (!in_memory.empty()) {
    warnings.push_back(fmt::format(
        "{} in memory (tmpfs), where nothing survives a reboot; for data that matters, choose another folder",
        subject(in_memory)));
  }
  return warnings;
}

std::vector<std::string> judge_disks(const std::vector<DiskSettings>& disks, size_t copies) {
  std::vector<Candidate> candidates;
  candidates.reserve(disks.size());
  for (const DiskSettings& disk : disks) candidates.push_back(examine(disk.name, disk.path, true));
  return judge_fitness(candidates, copies);
}

std::vector<std::string> judge_joining_disk(const VolumeStatus& volume, const DiskSettings& disk,
                                            const std::string& replaces) {
  std::vector<Candidate> candidates;
  for (const DiskStatus& member : volume.disks) {
    const bool in_service = member.state == DiskState::ok || member.state == DiskState::rebuilding;
    // The opener refuses a member's own path, and says more.
    if (!in_service || member.path == disk.path) continue;
    Candidate& neighbour = candidates.emplace_back(examine(member.name, member.path, false));
    if (member.name == replaces) neighbour.footing.drives.clear();  // its copies are leaving
  }
  candidates.push_back(examine(disk.name, disk.path, true));
  return judge_fitness(candidates, volume.copies + volume.parities);
}

}  // namespace lull
