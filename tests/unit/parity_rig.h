// A volume with parity that holds known files.
#pragma once

#include "storage/base/random.h"
#include "tests/unit/volume_rig.h"

namespace lull {

inline std::string noise(uint64_t seed, size_t bytes) {
  Random random(seed);
  std::string text(bytes, 0);
  for (char& letter : text) letter = static_cast<char>(random.next());
  return text;
}

// Each data disk has a file at the start of its first row, so the files share their parity.
struct ParityRig : VolumeRig {
  static constexpr size_t kFileBytes = 256 * kKiB;

  ParityRig(size_t data_disks, size_t parities, size_t ssds = 0)
      : VolumeRig("parity", data_disks + parities + ssds) {
    settings.layout.params.set("parities", static_cast<double>(parities));
    log_disks = ssds;
    start();
    share_bytes = volume->size_bytes() / data_disks;
    for (size_t disk = 0; disk < data_disks; ++disk) {
      files.push_back(noise(disk, kFileBytes));
      REQUIRE(write(disk * share_bytes, files.back()) == Error::none);
    }
    drain();
  }

  void drain() { REQUIRE(finish(admin().drain()).state == Job::State::done); }
  bool has_file(size_t disk) { return read(disk * share_bytes, kFileBytes) == files[disk]; }
  bool has_all_files() {
    for (size_t disk = 0; disk < files.size(); ++disk) {
      if (!has_file(disk)) return false;
    }
    return true;
  }
  std::string disks_used(DiskOp::Kind kind) const {
    std::string names;
    for (size_t i = 0; i + log_disks < disks.size(); ++i) {
      if (disks[i]->count(kind) > 0) names += static_cast<char>('a' + i);
    }
    return names;
  }
  DiskOffset first_slot(size_t disk) { return label_of(*disks[disk]).areas.data; }
  void restart_without(std::initializer_list<size_t> absent) {
    stop();
    for (const size_t disk : absent) disks[disk]->absent = true;
    open();
  }
  Job replace(const std::string& name, uint64_t bytes = 64 * kMiB) {
    disks.push_back(std::make_shared<TappedDisk>(bytes));
    return finish(loop.run(admin().replace_disk(name, found(disks.size() - 1))));
  }
  uint64_t damaged_bytes(DamagedRange::State state) {
    uint64_t bytes = 0;
    for (const DamagedRange& range : admin().damage()) bytes += range.state == state ? range.length : 0;
    return bytes;
  }

  uint64_t share_bytes = 0;
  std::vector<std::string> files;
};

}  // namespace lull
