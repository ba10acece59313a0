// The real engine on a config's disk models, in virtual time. It opens no disk and holds no payloads, and
// the volume counts as full unless the caller says otherwise.
#pragma once

#include "server/config/config.h"
#include "storage/base/loop.h"
#include "storage/volume/admin.h"

namespace lull {

class VirtualVolume {
 public:
  using OnDiskIo = decltype(Environment::on_disk_io);

  // Every disk has a size. Both throw a Refusal if the disks do not suit the settings.
  explicit VirtualVolume(const Config& config, OnDiskIo on_disk_io = {}, bool full = true);
  static uint64_t planned_bytes(const Config& config);
  ~VirtualVolume();

  Loop& loop() { return loop_; }
  Volume& volume() { return *volume_; }
  Admin admin() { return Admin(*volume_); }

  void drain();  // runs until the logs are empty
  void finish(uint64_t job_id, const char* if_it_fails);

  FoundDisk emulate(const DiskConfig& disk);  // a blank one
  void restart_without(const Config& config, size_t disk);

 private:
  Loop loop_;
  std::vector<FoundDisk> disks_;
  std::unique_ptr<Volume> volume_;
};

}  // namespace lull
