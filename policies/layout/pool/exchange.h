// The popularity exchange of Okoshi, Hasebe and Kato. Each period, full disks pair off, and the busier one
// gives its coldest extents for the quieter one's hottest. Pairs stay within a group, so copies stay apart.
#pragma once

#include <deque>

#include "policies/layout/pool/inventory.h"
#include "policies/layout/pool/popularity.h"
#include "storage/base/random.h"

namespace lull::pool {

struct ExchangeSettings {
  double period_seconds = 0;
  double half_life_seconds = 0;
  size_t neighbours = 0;  // the disks that one may pair with; zero for all
  double share = 1;       // of a disk's slots, swapped in one period at most
  double busy_share = 1;  // of its time, past which a disk takes no more load
};

class Exchange {
 public:
  explicit Exchange(const ExchangeSettings& settings);

  bool has_work(Time now) const { return !active_.empty() || !waiting_.empty() || now >= next_period_; }
  // `filling` are the disks that take new data. They do not exchange.
  std::vector<Move> plan(const VolumeView& view, const Inventory& disks, std::span<const DiskId> filling);

 private:
  struct Holdings {
    DiskId disk;
    std::vector<ExtentId> extents;
    double per_second = 0;
  };
  struct Transfer {
    DiskId from;
    DiskId to;
    std::deque<ExtentId> extents;
  };

  void begin_period(const VolumeView& view, const Inventory& disks, std::span<const DiskId> filling);
  std::vector<std::pair<DiskId, DiskId>> pair_off(std::span<const DiskId> ring);
  void trade(const VolumeView& view, Holdings& busier, Holdings& quieter);
  size_t swaps_worth_making(const VolumeView& view, const Holdings& busier, const Holdings& quieter) const;
  std::vector<Move> next_batch(const VolumeView& view, const Inventory& disks);

  ExchangeSettings settings_;
  Popularity popularity_;
  Random random_{2};
  Time next_period_{};
  // Each direction of a swap by itself.
  std::deque<Transfer> waiting_;
  std::vector<Transfer> active_;
};

}  // namespace lull::pool
