// Chooses disks for new copies, by the pool's placement.
#pragma once

#include <functional>

#include "policies/layout/pool/inventory.h"
#include "storage/base/random.h"

namespace lull::pool {

class Placer {
 public:
  // The disks for a copy, best first.
  using Ranking = std::function<std::vector<DiskId>(size_t copy)>;

  // Adds disks to `homes` until it has `copies`, or no disk is left that may take one.
  void complete(const Inventory& disks, Homes& homes, size_t copies, const Ranking& ranking = nullptr);

  // For `fill`: the disk of each group that takes new data, which is the exchange paper's group A.
  std::vector<DiskId> filling(const Inventory& disks);

 private:
  DiskId choose(const Inventory& disks, const Homes& homes, std::vector<DiskId> candidates, double point,
                const Ranking& ranking);

  Random random_{1};
  std::vector<std::optional<DiskId>> filling_;  // by group
};

}  // namespace lull::pool
