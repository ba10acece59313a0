// Takes back, without a person's help, the disks that have failed or are missing.
//
// It looks each second whether a lost disk is there, which sends the disk nothing, and tries one that has
// just appeared at once. A disk that is there but does not work is tried ever more seldom. The volume
// accepts only the very disk that it lost, so nothing is ever written to another at the same path.
#pragma once

#include <deque>
#include <map>

#include "server/daemon/disk_finder.h"
#include "storage/base/sync.h"
#include "storage/volume/admin.h"

namespace lull {

class DiskRetry {
 public:
  DiskRetry(Loop& loop, Admin& admin, DiskFinder& finder);

  void look_soon();  // a disk may have been lost; safe to call from inside the engine

  // Makes way for an admin who is about to open the disk at `path`: waits for any try of it that is under
  // way, and begins none for as long as the result is kept.
  Task<std::shared_ptr<void>> stand_aside(std::string path);

  // For `lull replace`: forgets how often the disk has failed. If the disk has been taken back since the
  // last such call, and is still in service, gives the job that catches it up.
  std::optional<uint64_t> forgive(const std::string& name);

  // Hands back nothing more from the moment of the call, so the volume may close meanwhile. Must finish
  // before this is destroyed.
  Task<> stop();

 private:
  struct History {
    bool retrying = false;
    bool given_up = false;
    std::deque<Time> returns;     // the recent ones
    std::optional<uint64_t> job;  // of the last return
  };
  struct Place {
    bool being_tried = false;
    std::weak_ptr<void> admin;
  };

  void look();
  Task<> retry(DiskSettings lost, History& history);
  Task<bool> hand_back(const DiskConfig& lost, History& history, std::string& last_problem);
  Task<> pause(Duration duration);

  Loop& loop_;
  Admin& admin_;
  DiskFinder& finder_;
  std::map<std::string, History> histories_;  // by name
  std::map<std::string, Place> places_;       // by path
  InFlight retries_;
  bool stopping_ = false;
  Signal changed_;
  Timer look_;
};

}  // namespace lull
