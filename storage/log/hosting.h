// Which disks' logs may hold records for which homes. The table says so before the first record is
// written, so a start that misses a host knows which copies it cannot trust.
//
// A copy depends on its home and on the hosts of that home. No two copies of an extent may depend on the
// same disk, and so n copies survive any n - 1 deaths wherever their records are.
#pragma once

#include <map>
#include <vector>

#include "storage/base/error.h"
#include "storage/base/task.h"
#include "storage/base/types.h"

namespace lull {

struct Engine;

class Hosting {
 public:
  struct Pair {
    DiskId host;
    DiskId home;
    uint64_t uses = 0;  // when it was listed
  };

  // Keeps a pair from being ended while a record is on its way.
  class Use {
   public:
    Use(Hosting& hosting, DiskId host, DiskId home);  // begins the pair, which must be allowed
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;
    ~Use();

    uint64_t version_needed() const;  // of the table, before a record may be written

   private:
    Hosting& hosting_;
    std::pair<DiskId, DiskId> key_;
  };

  explicit Hosting(Engine& engine);

  bool allows(DiskId host, DiskId home) const;
  bool hosts(DiskId host, DiskId home) const;
  bool may_share_an_extent(DiskId first, DiskId second) const;

  void count_entry(DiskId host, DiskId home, int change);
  std::vector<Pair> pairs_with_records() const;
  std::vector<Pair> idle_pairs(Duration unused) const;
  bool involves(DiskId disk) const;
  bool any_for_others() const;

  bool end(const std::vector<Pair>& idle);  // those not used since; true if any. The caller commits.
  void end_all_of(DiskId disk);
  void end_as_host(DiskId host);

  // While any is outstanding, every disk hosts only itself.
  void suspend(bool suspended) { suspensions_ += suspended ? 1 : -1; }

 private:
  struct State {
    size_t entries = 0;
    size_t users = 0;
    uint64_t uses = 0;
    Time last_used{};
    uint64_t version_needed = 0;
  };

  void begin(DiskId host, DiskId home);
  void end(DiskId host, DiskId home);
  bool keeps_copies_apart(DiskId host, DiskId home) const;
  bool keeps_to_one_lane(DiskId host, DiskId home) const;

  Engine& engine_;
  std::map<std::pair<DiskId, DiskId>, State> pairs_;  // by home, then host
  int suspensions_ = 0;
  mutable std::map<std::pair<DiskId, DiskId>, bool> verdicts_;
  mutable uint64_t verdicts_arrangement_ = 0;
};

}  // namespace lull
