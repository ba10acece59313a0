// Zeroes granules before their first write at home, so that what a disk held before is never read. A granule
// counts as filled only once its zeros are durable, so a failure or a crash leaves it unfilled.
#pragma once

#include <deque>
#include <map>

#include "storage/store/home_data.h"
#include "storage/store/intents.h"
#include "storage/store/placer.h"

namespace lull {

class Filler {
 public:
  Filler(Members& members, Table& table, const Redundancy& redundancy, Locks& locks, HomeData& data,
         Intents& intents, Placer& placer)
      : members_(members),
        table_(table),
        redundancy_(redundancy),
        locks_(locks),
        data_(data),
        intents_(intents),
        placer_(placer) {}

  // `owner` holds the piece's lock, and afterwards waits for the extent's version. Each fill costs a flush
  // and a commit, so it takes in the extent's other copies and, in a sequential run, what comes next.
  Task<Error> fill(Locks::Owner& owner, CopyKey key, Piece piece, Cause cause, uint64_t run_bytes);

 private:
  struct Batch {
    Locks::Owner& owner;
    std::map<CopyKey, uint64_t> granules;
    std::deque<Locks::Lock> claims;
  };

  Member& home_of(CopyKey key) const { return members_[table_.copy(key).disk]; }
  uint64_t granules_for(CopyKey key, const Piece& piece) const;
  void add_if_convenient(Batch& batch, const Piece& piece);

  Members& members_;
  Table& table_;
  const Redundancy& redundancy_;
  Locks& locks_;
  HomeData& data_;
  Intents& intents_;
  Placer& placer_;
};

}  // namespace lull
