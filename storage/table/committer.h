// Makes the table durable. Each commit goes to the holders: at least as many disks as there are copies,
// and awake ones, so that the table is as redundant as the data and no sleeping disk is needed.
// Commits run one at a time, and each carries every change made so far.
#pragma once

#include <map>

#include "storage/base/buffer.h"
#include "storage/base/sync.h"
#include "storage/format/codec.h"

namespace lull {

struct Engine;
class Member;

enum class Urgency : uint8_t { client, background };

class Committer {
 public:
  explicit Committer(Engine& engine);

  // Error::io only if the volume has failed. After Error::no_space, the changes go with the next commit.
  Task<Error> commit(Urgency urgency = Urgency::client);
  Task<Error> wait_for(uint64_t version, Urgency urgency = Urgency::client);
  bool is_durable(uint64_t version) const { return version <= durable_version_; }

  // The last commit failed, so memory is ahead of the disks with nobody waiting to mend that.
  bool is_behind() const { return failed(last_error_); }

  // Raises the stamp in the label of each awake disk, and then in the table. The caller commits. Right
  // after a commit, `forget_old_tables` also makes the disks that are not holders give up their tables.
  Task<> stamp_labels(bool forget_old_tables);

  // The last commit: a snapshot, followed by the log index if that fits.
  Task<Error> commit_clean();

  bool would_wake_a_disk() const;
  bool client_waits() const { return waiting_clients_ > 0; }

  // A disk resigns before it sleeps or leaves, so that no later start takes its table for the newest.
  bool is_holder(DiskId disk) const { return holders_.contains(disk); }
  Task<> resign(DiskId disk);

 private:
  struct Holder {
    uint64_t snapshot_bytes = 0;  // zero until it has one
    uint64_t end_bytes = 0;
    uint64_t version = 0;
  };

  Task<> run();
  Task<Error> commit_once();
  void drop_full_holders(uint64_t version);
  bool may_hold(DiskId disk) const;
  size_t holders_needed() const;
  void choose_holders();
  Encoder snapshot();
  Task<Error> write_snapshot(DiskId disk, Bytes entries, uint64_t version);
  Task<Error> write_changes(DiskId disk, Bytes entries, uint64_t version);
  Task<Error> write_twins(Member& member, unsigned half, uint64_t at_bytes, Buffer pages);

  Engine& engine_;
  std::map<DiskId, Holder> holders_;
  Semaphore turn_;
  Signal ended_;
  bool running_ = false;
  uint64_t wanted_version_ = 0;
  uint64_t ended_version_ = 0;
  uint64_t durable_version_ = 0;
  Error last_error_ = Error::none;
  size_t waiting_clients_ = 0;
};

}  // namespace lull
