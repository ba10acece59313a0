// Reads a range from its copies, works out what it should hold, and rewrites just the pages that a copy has
// wrong. It serves both a scrub and the mending of what a read has stumbled on.
//
// A copy is rewritten as if by a client, with what another copy holds, so a crash halfway changes no answer.
// What cannot be mended is noted as damage, and no copy of it is changed.
#pragma once

#include "storage/redundancy/vote.h"
#include "storage/store/copy_reader.h"
#include "storage/store/copy_writer.h"

namespace lull {

struct Check {
  ExtentId extent;
  Ranges ranges;  // whole pages
  // The copies that are read. The others are read only if these leave something open.
  std::function<bool(CopyKey)> begins_with;

  // The outcome.
  uint64_t bytes = 0;  // read from each
  CopySet mended;
  bool has_damage_left = false;
  bool was_cut_short = false;  // by a disk's failure, a stop, or copies that have to be synced first
};

class Checker {
 public:
  static constexpr uint64_t kStepBytes = 4 * kMiB;  // locked and read at a time

  Checker(Runtime& runtime, Members& members, const Table& table, const LogIndex& index,
          const Redundancy& redundancy, Locks& locks, Damage& damage, HomeData& home_data,
          Membership& membership, Flusher& flusher, CopyReader& reader, CopyWriter& writer);

  // The caller holds no lock.
  Task<> run(Check& check, Cause cause);
  Ranges pages_with_content(ExtentId extent) const;

 private:
  struct Readings {
    CopyKeys keys;
    std::vector<Ballot> ballots;
    std::vector<Flaws> flaws;
    std::deque<Member::Use> uses;
  };

  Task<> step(Check& check, Piece piece, IoStyle style);
  Task<> read(CopyKeys keys, Piece piece, IoStyle style, Readings& readings);
  Task<Error> rewrite(CopyKey key, Change change, Locks::Owner& owner);

  Runtime& runtime_;
  Members& members_;
  const Table& table_;
  const LogIndex& index_;
  const Redundancy& redundancy_;
  Locks& locks_;
  Damage& damage_;
  HomeData& home_data_;
  Membership& membership_;
  Flusher& flusher_;
  CopyReader& reader_;
  CopyWriter& writer_;
};

}  // namespace lull
