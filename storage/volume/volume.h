// The volume: what NBD, trace replay and the simulator send requests to. Engine thread only.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "storage/api/request.h"
#include "storage/api/settings.h"
#include "storage/base/error.h"
#include "storage/base/task.h"

namespace lull {

struct Engine;
class Supervisor;

// Labels the disks, whatever they hold. Throws a Refusal if they do not suit the settings. Gives the size.
Task<uint64_t> create_volume(Environment environment, VolumeSettings settings, std::vector<FoundDisk> disks);

// The size that create_volume would give, with the same Refusals. Reads only the disks' traits.
uint64_t plan_volume(const Registry& registry, const VolumeSettings& settings,
                     const std::vector<FoundDisk>& disks);

// Whether the disk has a lull label at either end, or a lull table under a partition table that took both.
Task<bool> holds_volume(const FoundDisk& found);

class Volume {
 public:
  // Recovers if need be, and is then ready. A Refusal names the disks in the way and what to do.
  static Task<std::unique_ptr<Volume>> open(Environment environment, VolumeSettings settings,
                                            std::vector<FoundDisk> disks);
  Volume(std::unique_ptr<Engine> engine, bool was_clean);
  ~Volume();

  const std::string& name() const { return name_; }
  uint64_t size_bytes() const;
  bool read_only() const;
  uint64_t uuid() const;
  bool was_clean() const { return was_clean_; }  // this start needed no recovery

  // `request` lives until this completes, which may be at once. A range past the end gives
  // Error::invalid. A read or a write is 64 MiB at most; the caller bounds the bytes in flight.
  // Overlapping requests take effect in the order of the calls, so a write from a connection that has
  // died cannot land after its retry. A flush covers all that was answered, for every client. If some of that
  // may have been lost when the volume failed, each client's next flush gives Error::io.
  Task<Error> perform(Request& request);

  // Runs of data and holes from `offset`, at most `max_runs`, covering `length` or less. Needs no I/O.
  std::vector<Allocation> allocation(VolumeOffset offset, uint64_t length, size_t max_runs) const;

  // For events, such as "127.0.0.1:41234". An empty name forgets the client.
  void name_client(ClientId client, std::string name);

  // For replay, on a new volume: counts every extent as written, without I/O.
  void assume_full();

  // Finishes what is in flight and leaves the disks clean, so that the next start needs no recovery.
  // Must complete before the volume is destroyed. Logs are kept, not replayed.
  Task<Error> close();

 private:
  friend class Admin;
  std::unique_ptr<Supervisor> supervisor_;
  std::string name_;
  bool was_clean_;
};

}  // namespace lull
