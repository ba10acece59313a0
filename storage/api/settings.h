// What a volume is created or opened with.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "storage/base/task.h"
#include "storage/policy/params.h"
#include "storage/policy/view.h"

namespace lull {

class Disk;
class Loop;
class PowerControl;
struct Event;
struct Registry;

struct DiskSettings {
  std::string name;
  std::string path;
  Role role = Role::data;
  std::optional<uint64_t> log_bytes;         // when it is labelled
  std::optional<uint64_t> read_cache_bytes;  // on a `log` disk; all its other room if not given
  std::optional<uint64_t> read_cache_bytes_per_day;
  DiskModel model;
  bool model_given = false;  // otherwise the model is a guess, and the queue measures whether seeks matter
  std::optional<double> idle_seconds;
  Duration timeout = std::chrono::seconds(90);        // an operation that takes longer fails the disk
  Duration start_timeout = std::chrono::seconds(60);  // what its power control allows for a spin-up
};

constexpr std::string_view kUnreadableContent = "data that cannot be read";
// A probe's words begin so for a partition table that lists no partition, as firmware and installers write.
constexpr std::string_view kEmptyPartitionTable = "an empty partition table";
inline bool is_partition_table(const std::string& content) {
  return content.find("partition table") != std::string::npos;
}

// A disk as the caller found it. Its label, not its place in a list or its name, says which one it is.
struct FoundDisk {
  DiskSettings settings;
  std::shared_ptr<Disk> disk;           // null if it could not be opened
  std::shared_ptr<PowerControl> power;  // null if lull cannot change its speed
  std::string problem;                  // why `disk` is null
  std::string content;                  // what a probe found on it, such as "an ext4 file system"
  bool in_config = true;                // otherwise it joined while the volume was served
};

// How the volume starts and stops disks, whatever the power policy.
struct PowerLimits {
  size_t max_spin_ups = 0;  // at once; zero for no limit
  // Rated wear, spread over five years. Zero for no limit.
  double starts_per_day = 27;
  double unloads_per_day = 329;
};

struct VolumeSettings {
  // Fixed at creation. When opening, what is given must agree with the labels.
  std::optional<std::string> name;       // "vol" if not given
  std::optional<uint64_t> size_bytes;    // all that fits if not given; a pool may have grown past it
  std::optional<uint64_t> extent_bytes;  // a power of two, 32 KiB to 64 MiB
  std::optional<bool> checksums;         // true if not given; an upgrade can add them
  PolicyChoice layout;
  std::optional<uint32_t> format;  // for tests, which create volumes as earlier releases did

  PolicyChoice dispatch;
  PolicyChoice power;
  PowerLimits power_limits;
  uint64_t checksum_memory_bytes = 64 * kMiB;         // for all the disks together
  uint64_t copier_bytes_per_second = 0;               // zero for no limit; it always yields to clients
  Duration rebuild_after = std::chrono::seconds(60);  // how long a pool waits for a lost disk to return

  bool read_only = false;    // clients cannot write; recovery and resync still do
  bool salvage = false;      // open even if data is lost, write nothing, and read whatever copy is left
  bool accept_loss = false;  // the same, but go on for good with what is left
  std::string keep_disk;     // a name or a path: if the disks have split histories, continue this one's

  bool refuses_writes() const { return read_only || salvage; }
  bool tolerates_loss() const { return salvage || accept_loss; }
};

// What the engine takes from its surroundings. The loop and the registry outlive the volume.
struct Environment {
  Loop* loop = nullptr;
  const Registry* registry = nullptr;
  uint64_t seed = 0;     // for identities and salts: from the system's entropy, or fixed in virtual time
  bool payloads = true;  // false: data buffers are hollow
  std::function<void(const Event&)> on_event;

  // Opens a disk that joined through the admin API and is not in the list given. Optional.
  std::function<Task<FoundDisk>(const DiskSettings&)> find_disk;

  // Sees each operation as it ends, for plots of head position. Optional.
  std::function<void(DiskId, DiskOffset, uint64_t length, bool is_write)> on_disk_io;
};

}  // namespace lull
