// Carries out one order of the copier, in steps, so that a batch of them can share their flushes and a
// commit. The caller has sole use of the extent throughout.
//
// A current copy is overwritten in place, but only with what another current copy holds, so a crash or a
// death halfway leaves every sector with a value that it may have. What no copy can give is noted as lost.
// If it is still lost at the next try, the new copies are made without it.
#pragma once

#include <deque>

#include "storage/store/copy_reader.h"
#include "storage/store/intents.h"
#include "storage/store/placer.h"

namespace lull {

// Stale and unsynced copies are mended whatever else is asked.
struct CopyOrder {
  ExtentId extent;
  std::optional<Move> move;  // left undone if it is not safe

  // The outcome. Error::io is an unreadable source, and Error::timed_out asks for another try.
  Error error = Error::none;
  uint64_t bytes = 0;
  bool changed = false;
};

class ExtentCopy {
 public:
  // What every order uses.
  struct Parts {
    Runtime& runtime;
    Members& members;
    Table& table;
    LogIndex& index;
    const Redundancy& redundancy;
    Damage& damage;
    HomeData& data;
    Membership& membership;
    Intents& intents;
    Placer& placer;
    CopyReader& reader;
  };

  ExtentCopy(const Parts& parts, CopyOrder& order, Cause cause);

  Task<> transfer();
  Homes disks_written() const;
  bool apply();  // to the table, once those disks are flushed. True if a copy has moved.
  void committed(Error error);

 private:
  struct Target {
    CopyKey key;
    Home home;
    bool moves = false;

    Error error = Error::none;
    std::optional<Receipt> written;
  };

  Member& home_of(CopyKey key) const { return parts_.members[table_.copy(key).disk]; }
  std::optional<CopyKey> safe_move() const;
  void add_target(CopyKey key);
  void choose_targets();
  Task<Error> read();
  Task<> rescue(CopyKey stale);
  Task<> reseal_first_source();
  Task<Error> write(Target& target);
  void apply(const Target& target);

  const Parts& parts_;
  Table& table_;
  const Redundancy& redundancy_;
  CopyOrder& order_;
  IoStyle style_;
  CopyKeys sources_;
  bool syncs_ = false;
  Gathered gathered_;
  std::vector<Sum> sums_;  // of the content
  uint64_t granules_ = 0;
  Buffer content_;
  absl::InlinedVector<Target, 2> targets_;
  std::deque<Member::Use> uses_;
};

}  // namespace lull
