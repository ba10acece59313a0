// Which disks' logs take records for which homes, and for how long. The table says that a disk hosts a home
// before the first such record is written, so a start that misses a host knows which copies it cannot trust.
// It also says which ranges of the volume may have records, so that only those copies' ranges are in doubt.
// A pair is ended once it has had no records for a while. The caller commits what changes here.
#pragma once

#include <map>
#include <vector>

#include "storage/redundancy/redundancy.h"
#include "storage/store/heat.h"

namespace lull {

class Hosting {
 public:
  struct Pair {
    DiskId host;
    DiskId home;
    uint64_t uses = 0;  // when it was listed
  };

  // Keeps a pair that has begun from being ended while a record is on its way.
  class Use {
   public:
    Use(Hosting& hosting, DiskId host, DiskId home, const Piece& piece);
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;
    ~Use();

    uint64_t version_needed() const;  // of the table, before a record may be written

   private:
    Hosting& hosting_;
    std::pair<DiskId, DiskId> key_;
  };

  Hosting(Runtime& runtime, const Members& members, Table& table, const Redundancy& redundancy);

  bool allows(DiskId host, DiskId home) const;
  void begin(DiskId host, DiskId home);  // which must be allowed
  // While any suspension is outstanding, every disk is allowed to host only itself.
  void suspend(bool suspended) { suspensions_ += suspended ? 1 : -1; }

  void count_entry(DiskId host, DiskId home, int change);  // of the log index
  std::vector<Pair> pairs_with_records() const;
  std::vector<Pair> idle_pairs(Duration unused) const;
  bool involves(DiskId disk) const;
  bool any_for_others() const;

  bool end(const std::vector<Pair>& idle);  // those not used since; true if there were any
  void end_all_of(DiskId disk);
  void end_as_host(DiskId host);
  // Narrows the ranges that may have records to those that do, once the logs have been quiet for a while.
  void narrow_logged_ranges(const LogIndex& index);

 private:
  struct State {
    size_t entries = 0;
    size_t users = 0;
    uint64_t uses = 0;
    Time last_used{};
    uint64_t version_needed = 0;
  };

  void mark_logged(const Piece& piece);

  Runtime& runtime_;
  const Members& members_;
  Table& table_;
  const Redundancy& redundancy_;
  std::map<std::pair<DiskId, DiskId>, State> pairs_;  // by home, then host
  int suspensions_ = 0;
  uint64_t logged_version_ = 0;  // of the table, that has all the ranges marked so far
  Heat marking_;
  std::pair<uint64_t, uint64_t> narrowed_at_{UINT64_MAX, 0};  // logged_version_, and the index's erasures
};

}  // namespace lull
