// What layout and power policies may know. They read this and return a choice; storage acts on the
// choice only if it keeps the promises.
#pragma once

#include <absl/container/inlined_vector.h>

#include <optional>
#include <span>
#include <string>

#include "storage/disk/model.h"

namespace lull {

enum class Role : uint8_t { data, log };
enum class Mode : uint8_t { regular, log, replay };

const char* name_of(Role role);
const char* name_of(Mode mode);

using Homes = absl::InlinedVector<DiskId, 4>;  // one disk for each copy

// Counted since the volume was opened. Policies subtract two readings.
struct DiskLoad {
  Duration busy{};             // with an operation in flight
  Duration background_busy{};  // the part of `busy` spent on background work
  AccessTime modelled;         // the model's cost of the same operations, at the speed they ran
  uint64_t reads = 0;          // operations, after merging
  uint64_t writes = 0;
  uint64_t flushes = 0;
  uint64_t seeks = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
};

// What a drive's ratings allow, and how much of that is left now. A rate of zero is no limit.
struct WearBudget {
  double starts_per_day = 0;
  double starts_left = 0;
  double unloads_per_day = 0;
  double unloads_left = 0;
};

struct DiskView {
  bool in_service = false;  // false if failed, missing or removed
  bool leaving = false;     // being emptied for removal
  Role role = Role::data;
  const DiskModel* model = nullptr;
  uint32_t slots = 0;  // room for this many copies of extents
  uint32_t free_slots = 0;
  uint16_t group = 0;    // as the layout assigned it when the disk joined
  bool resting = false;  // as the power policy last ordered

  Speed speed = Speed::high;  // while `changing`, the one it is going to
  bool changing = false;
  Time speed_since{};
  std::array<bool, kSpeeds> can_reach{};  // by Speed: the model has it and the power control does it
  std::optional<double> idle_seconds;     // this disk's own fixed wait before standby
  WearBudget wear;
  Mode mode = Mode::regular;

  size_t queued = 0;  // operations waiting or in flight
  Time last_io{};     // the latest arrival or completion of any kind
  Time last_read{};   // the latest arrival of a client's read
  DiskLoad load;

  uint64_t log_size_bytes = 0;
  uint64_t log_used_bytes = 0;  // of this disk's log, for whichever homes
  uint64_t awaiting_bytes = 0;  // in any log, on their way home to this disk

  bool awake() const { return serves_io(speed) && !changing; }
};

class VolumeView {
 public:
  virtual ~VolumeView() = default;

  virtual Time now() const = 0;
  virtual size_t copies() const = 0;
  virtual uint64_t extent_bytes() const = 0;

  virtual size_t disk_count() const = 0;  // ids are never reused, so removed disks count
  virtual const DiskView& disk(DiskId disk) const = 0;
  // In config order, failed ones too, but none that is leaving. A replacement takes its forerunner's place.
  virtual std::span<const DiskId> data_disks() const = 0;
  virtual std::span<const DiskId> log_disks() const = 0;

  virtual size_t extent_count() const = 0;
  virtual Homes homes(ExtentId extent) const = 0;        // empty until it is written
  virtual uint32_t accesses(ExtentId extent) const = 0;  // client requests so far; wraps around

  // Whether `host` may take writes for `home` with every extent's copies still on distinct disks.
  // Unless the layout is elastic, copy c of every extent is on a data disk whose place in data_disks() is
  // c modulo copies(). Those disks are a lane, and a host serves one lane.
  virtual bool can_host(DiskId host, DiskId home) const = 0;
  virtual size_t moves_pending() const = 0;
  // Whether the power policy lets every disk that could answer a read sleep.
  virtual bool reads_may_wait() const { return false; }
};

struct Move {
  ExtentId extent;
  DiskId from;
  DiskId to;
};

}  // namespace lull
