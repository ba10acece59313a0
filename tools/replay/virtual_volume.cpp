#include "tools/replay/virtual_volume.h"

#include <algorithm>

#include "policies/registry.h"
#include "storage/base/refuse.h"
#include "storage/disk/emulated_disk.h"
#include "storage/disk/memory_disk.h"

namespace lull {
namespace {

// The wear that a replay begins with, so that a short trace cannot borrow a whole day's.
constexpr double kFirstStarts = 3;
constexpr double kFirstUnloads = 36;

std::vector<FoundDisk> emulate_disks(Loop& loop, const Config& config) {
  std::vector<FoundDisk> disks;
  for (const DiskConfig& given : config.disks) {
    // The file under an emulated disk punches holes; a real hard disk has to write zeros.
    const DiskTraits traits{.size_bytes = round_down(given.size_bytes.value(), kPageBytes),
                            .zeroes_fast = given.emulate || !given.settings.model.rotates()};
    const auto disk =
        std::make_shared<EmulatedDisk>(loop, std::make_shared<MemoryDisk>(traits), given.settings.model);
    FoundDisk& found = disks.emplace_back(FoundDisk{.settings = given.settings, .disk = disk});
    found.settings.model_given = true;
    if (given.power_control.kind != PowerControlConfig::Kind::none) found.power = disk;
  }
  return disks;
}

}  // namespace

VirtualVolume::VirtualVolume(const Config& config, OnDiskIo on_disk_io, bool full) {
  const std::vector<FoundDisk> disks = emulate_disks(loop_, config);
  Environment environment{.loop = &loop_, .registry = &builtin_policies(), .seed = 1, .payloads = false};
  loop_.run(create_volume(environment, config.volume, disks));
  environment.on_disk_io = std::move(on_disk_io);
  volume_ = loop_.run(Volume::open(environment, config.volume, disks));
  if (full) volume_->assume_full();
  for (const DiskConfig& disk : config.disks)
    admin().limit_wear(disk.settings.name, kFirstStarts, kFirstUnloads);
}

uint64_t VirtualVolume::planned_bytes(const Config& config) {
  Loop loop;
  return plan_volume(builtin_policies(), config.volume, emulate_disks(loop, config));
}

VirtualVolume::~VirtualVolume() { loop_.run(volume_->close()); }

void VirtualVolume::drain() {
  const uint64_t id = admin().drain();
  for (;;) {
    const std::vector<Job> jobs = admin().jobs();
    const auto job = std::ranges::find(jobs, id, &Job::id);
    if (job == jobs.end() || job->state == Job::State::done) return;
    if (job->state == Job::State::failed) {
      refuse_conflict("the logs could not be drained: {}", job->message);
    }
    ensure(loop_.step(), "a drain makes progress");
  }
}

}  // namespace lull
