// One order of the copier. Its extent is held throughout.
//
// A current copy is overwritten in place, but only with what another current copy holds, so a crash or a
// death halfway leaves every sector with a value that it may have.
#pragma once

#include <deque>

#include "storage/copy/copier.h"
#include "storage/member/member.h"

namespace lull {

class ExtentCopy {
 public:
  ExtentCopy(Engine& engine, CopyOrder& order, Cause cause);

  Task<> transfer();
  Homes disks_written() const;
  bool apply();  // to the table, once those disks are flushed. True if a copy has moved.
  void committed(Error error);

 private:
  struct Target {
    CopyKey key;
    Home home;
    bool moves = false;
    bool repairs = false;
    Error error = Error::none;
  };

  std::optional<CopyKey> safe_move() const;
  void add_target(CopyKey key, bool repairs);
  void choose_targets();
  Task<Error> read(const CopyKeys& sources, Buffer out, CopySet& bad);
  Task<Error> read_and_compare();
  CopySet vote(std::span<const Buffer> contents) const;
  Task<Error> write(Target& target);
  void apply(const Target& target);

  Engine& engine_;
  CopyOrder& order_;
  ReadStyle style_;
  CopyKeys sources_;
  bool syncs_ = false;
  bool source_failed_ = false;  // the first; what was read is then a mix
  uint64_t granules_ = 0;
  Buffer content_;
  absl::InlinedVector<Target, 2> targets_;
  std::deque<Member::Use> uses_;
};

}  // namespace lull
