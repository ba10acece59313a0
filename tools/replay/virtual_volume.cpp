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

FoundDisk emulate_disk(Loop& loop, const DiskConfig& given) {
  // The file under an emulated disk punches holes; a real hard disk has to write zeros.
  const DiskTraits traits{.size_bytes = round_down(given.size_bytes.value(), kPageBytes),
                          .zeroes_fast = given.emulate || !given.settings.model.rotates()};
  const auto disk =
      std::make_shared<EmulatedDisk>(loop, std::make_shared<MemoryDisk>(traits), given.settings.model);
  FoundDisk found{.settings = given.settings, .disk = disk};
  found.settings.model_given = true;
  if (given.power_control.kind != PowerControlConfig::Kind::none) found.power = disk;
  return found;
}

std::vector<FoundDisk> emulate_disks(Loop& loop, const Config& config) {
  std::vector<FoundDisk> disks;
  disks.reserve(config.disks.size());
  for (const DiskConfig& given : config.disks) disks.push_back(emulate_disk(loop, given));
  return disks;
}

Environment environment_on(Loop& loop) {
  return {.loop = &loop, .registry = &builtin_policies(), .seed = 1, .payloads = false};
}

}  // namespace

VirtualVolume::VirtualVolume(const Config& config, OnDiskIo on_disk_io, bool full)
    : disks_(emulate_disks(loop_, config)) {
  Environment environment = environment_on(loop_);
  loop_.run(create_volume(environment, config.volume, disks_));
  environment.on_disk_io = std::move(on_disk_io);
  volume_ = loop_.run(Volume::open(environment, config.volume, disks_));
  if (full) volume_->assume_full();
  for (const DiskConfig& disk : config.disks)
    admin().limit_wear(disk.settings.name, kFirstStarts, kFirstUnloads);
}

uint64_t VirtualVolume::planned_bytes(const Config& config) {
  Loop loop;
  return plan_volume(builtin_policies(), config.volume, emulate_disks(loop, config));
}

VirtualVolume::~VirtualVolume() { loop_.run(volume_->close()); }

FoundDisk VirtualVolume::emulate(const DiskConfig& disk) { return emulate_disk(loop_, disk); }

void VirtualVolume::restart_without(const Config& config, size_t disk) {
  loop_.run(volume_->close());
  disks_.erase(disks_.begin() + static_cast<ptrdiff_t>(disk));
  volume_ = loop_.run(Volume::open(environment_on(loop_), config.volume, disks_));
}

void VirtualVolume::drain() { finish(admin().drain(), "the logs could not be drained"); }

void VirtualVolume::finish(uint64_t job_id, const char* if_it_fails) {
  for (;;) {
    const std::vector<Job> jobs = admin().jobs();
    const auto job = std::ranges::find(jobs, job_id, &Job::id);
    if (job == jobs.end() || job->state == Job::State::done) return;
    if (job->state == Job::State::failed) refuse_conflict("{}: {}", if_it_fails, job->message);
    ensure(loop_.step(), "a job makes progress");
  }
}

}  // namespace lull
