// Fills granules before the table calls them filled, so that what a disk held before is never read. A granule
// counts as filled only once all of it is durable, so a failure or a crash leaves it unfilled.
//
// Each fill costs a flush and a commit, which a write has to wait for. So a fill either zeroes far ahead of a
// sequential run, or is shared by the many writes of a deep queue, whose data then takes the place of zeros.
#pragma once

#include <deque>
#include <map>
#include <memory>

#include "storage/store/home_data.h"
#include "storage/store/intents.h"
#include "storage/store/placer.h"

namespace lull {

class Filler {
 public:
  Filler(Runtime& runtime, Members& members, Table& table, const Redundancy& redundancy, Committer& committer,
         Locks& locks, HomeData& data, Intents& intents, Placer& placer)
      : runtime_(runtime),
        members_(members),
        table_(table),
        redundancy_(redundancy),
        committer_(committer),
        locks_(locks),
        data_(data),
        intents_(intents),
        placer_(placer),
        group_changed_(runtime.loop()) {}

  // With zeros. `owner` holds the piece's lock, and afterwards waits for the extent's version.
  Task<Error> fill(Locks::Owner& owner, CopyKey key, Piece piece, Cause cause, uint64_t run_bytes);

  // With a write's own data, where that saves a disk from writing zeros. The caller holds the piece's lock,
  // and afterwards waits for the extent's version. After false, it writes the data as if this had not run.
  Task<bool> fill_with(CopyKey key, Piece piece, Buffer data, Cause cause, uint64_t run_bytes);

 private:
  // What one flush and one commit will fill.
  struct Batch {
    struct OfCopy {
      uint64_t granules = 0;
      Ranges written;  // with data, so not to be zeroed
      Error error = Error::none;
    };

    Locks::Owner& owner;
    std::map<CopyKey, OfCopy> copies;
    std::deque<Locks::Lock> claims;
    std::deque<Member::Use> uses;
  };
  // The writes that share a batch. The first of them closes it.
  struct Group {
    Locks::Owner owner;
    Batch batch{.owner = owner};
    Ranges in_volume;
    std::map<uint64_t, uint64_t> run_bytes;  // by where each write ends in the volume
    size_t in_flight = 0;
    Time last_active{};
    Time open_until{};
  };

  Member& home_of(CopyKey key) const { return members_[table_.copy(key).disk]; }
  uint64_t unit_of(CopyKey key) const;
  uint64_t granules_for(CopyKey key, const Piece& piece) const;
  bool is_convenient(const Batch& batch, CopyKey key) const;
  void add(Batch& batch, CopyKey key, const Piece& piece);
  void add_if_convenient(Batch& batch, const Piece& piece);
  void add_ahead(Batch& batch, VolumeOffset next, uint64_t run_bytes);
  Task<> finish(Batch& batch, Cause cause);

  bool may_join(CopyKey key, const Piece& piece) const;
  Task<> close(Group& group, Cause cause);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const Redundancy& redundancy_;
  Committer& committer_;
  Locks& locks_;
  HomeData& data_;
  Intents& intents_;
  Placer& placer_;
  std::shared_ptr<Group> group_;
  Signal group_changed_;
};

}  // namespace lull
