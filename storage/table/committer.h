// Makes the table durable. Commits run one at a time, and each carries every change made so far.
//
// Each commit goes to the holders: enough disks that the table survives whatever the data survives, and awake
// ones, so that no sleeping disk is needed. If a holder fails, another is chosen and the commit goes round
// again. A crash during a commit leaves each holder with the old version or the new one.
#pragma once

#include <map>

#include "storage/base/random.h"
#include "storage/member/members.h"
#include "storage/table/log_index.h"
#include "storage/table/table.h"

namespace lull {

enum class Urgency : uint8_t { client, background };

// What the committer has to know of the volume's redundancy.
class LossTolerance {
 public:
  // The fewest disks whose loss can lose data: the n of the promises.
  virtual size_t fatal_losses() const = 0;
  virtual bool can_spare(DiskId disk) const = 0;

 protected:
  ~LossTolerance() = default;
};

class Committer {
 public:
  Committer(Runtime& runtime, Members& members, Table& table, const LogIndex& index,
            const LossTolerance& tolerance, Random& random);

  // Error::io only if the volume has failed. After Error::no_space, the changes go with the next commit.
  Task<Error> commit(Urgency urgency = Urgency::client);
  Task<Error> wait_for(uint64_t version, Urgency urgency = Urgency::client);
  // The last commit before a stop: the whole table, followed by the log index if that fits.
  // It wakes no disk, and so may reach too few holders. That is as safe as a commit that a crash cuts short,
  // since nothing follows that could rely on it.
  Task<Error> commit_clean();

  uint64_t durable_version() const { return durable_version_; }
  bool is_durable(uint64_t version) const { return version <= durable_version_; }
  // The last commit failed, so memory is ahead of the disks and nobody is waiting to mend that.
  bool is_behind() const { return failed(last_error_); }
  size_t spinning_disks() const;  // that may hold the table
  bool would_wake_a_disk() const;
  bool client_waits() const { return waiting_clients_ > 0; }

  // Raises the stamp in the label of each awake disk, and then in the table. The caller commits. Right
  // after a commit, `forget_old_tables` also makes the disks that are not holders give up their tables.
  Task<> stamp_labels(bool forget_old_tables);

  bool is_holder(DiskId disk) const { return holders_.contains(disk); }
  // Before a disk sleeps. Its label then says that commits may have passed it by, so that no later start
  // takes its table for the newest.
  Task<> stop_holding(DiskId disk);

  // With parity, each hard disk keeps a spare table, so that whichever are left can be salvaged. It is
  // renewed some minutes after the disk was written, before it sleeps, and at a stop. That wakes no disk.
  void note_written(DiskId disk);
  bool spare_table_is_due(DiskId disk) const;
  Task<> renew_spare_table(DiskId disk);  // if the disk has been written since

  bool may_hold(DiskId disk) const { return members_[disk].in_service() && table_.is_in(disk); }
  // Whether the next start can be expected to find this disk in its config, and so to learn of the others
  // from it. The operator edits the config, so once its own disks are gone, that is the oldest of those that
  // joined.
  bool may_be_in_config(DiskId disk) const;

 private:
  struct Holder {
    uint64_t whole_bytes = 0;  // of the whole table that its changes follow; zero until it has one
    uint64_t end_bytes = 0;
    uint64_t version = 0;
  };

  Task<> run();
  Task<Error> commit_once();
  void drop_full_holders(uint64_t version);

  size_t holders_needed() const;
  void choose_holders();
  Encoder encode_whole();
  Task<Error> write_whole(DiskId disk, Bytes entries, uint64_t version);
  Task<Error> write_changes(DiskId disk, Bytes entries, uint64_t version);
  Task<Error> write_twins(Member& member, unsigned half, uint64_t at_bytes, Buffer pages);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const LogIndex& index_;
  const LossTolerance& tolerance_;
  Random& random_;
  std::map<DiskId, Holder> holders_;
  std::map<DiskId, Time> spare_due_;
  Semaphore turn_;
  Signal ended_;
  bool running_ = false;
  bool is_last_commit_ = false;
  uint64_t wanted_version_ = 0;
  uint64_t ended_version_ = 0;
  uint64_t durable_version_ = 0;
  Error last_error_ = Error::none;
  size_t waiting_clients_ = 0;
};

}  // namespace lull
