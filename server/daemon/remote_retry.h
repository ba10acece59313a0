// Keeps trying the remote disks that the volume has lost, and hands back each that answers again.
#pragma once

#include <set>

#include "server/daemon/disk_finder.h"
#include "storage/base/sync.h"
#include "storage/volume/admin.h"

namespace lull {

class RemoteRetry {
 public:
  RemoteRetry(Loop& loop, Admin& admin, DiskFinder& finder);

  void look_soon();  // a disk may have been lost; safe to call from inside the engine
  Task<> stop();     // must finish before this is destroyed

 private:
  std::vector<DiskSettings> lost_disks() const;
  Task<> retry(DiskSettings lost);
  Task<bool> hand_back(const DiskSettings& lost, std::string& last_problem);

  Loop& loop_;
  Admin& admin_;
  DiskFinder& finder_;
  std::set<std::string> retrying_;  // by path
  bool stopping_ = false;
  Signal stop_;
  Timer look_;
};

}  // namespace lull
