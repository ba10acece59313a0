// Finds the copier's work and gives it out a batch at a time: repairs first, then resyncs and rebuilds,
// then the policies' moves, then a scrub. What is left of all but the moves is in the table, so it goes on
// after a restart.
#pragma once

#include <deque>
#include <map>

#include "storage/copy/copier.h"

namespace lull {

class Member;

class Mender {
 public:
  explicit Mender(Engine& engine);

  Task<> run();  // until the engine stops
  void poke();   // there may be new work, or new hope for work that failed

  void suspect(ExtentId extent, CopySet copies);
  void request(const std::vector<Move>& moves);
  size_t moves_pending() const { return moves_.size(); }
  uint64_t start_scrub();

  // Starts the jobs that the table calls for, reports their progress and ends those that are done.
  void update_jobs();
  // Left to copy onto a disk before it is whole.
  size_t copies_due(const Member& member) const;
  // Its copies are being moved or rebuilt elsewhere, and nothing stands in the way.
  bool is_emptying(const Member& member) const;

 private:
  bool is_emptied(const Member& member) const;
  bool has_rebuilds() const;
  std::optional<CopyOrder> order_for(ExtentId extent);
  Time next_deadline() const;

  Task<bool> step();
  Task<> run_batch(std::vector<CopyOrder>& orders, const char* what);
  Task<> repair();
  Task<> rebuild();
  Task<> end_round();
  void fail_rebuild_jobs();
  Task<> move();
  Task<> scrub();

  Engine& engine_;
  Signal poked_;
  std::map<ExtentId, CopySet> suspects_;
  std::deque<Move> moves_;
  uint64_t unreadable_in_scrub_ = 0;
  Time scrub_saved_{};

  // Rebuilding goes round the extents. After a round that gained nothing, it waits longer each time.
  ExtentId cursor_;
  bool gained_ = false;
  bool suspended_ = false;  // off-loading, until the rebuilds are done
  std::string obstacle_;
  Time retry_at_{};
  Duration retry_wait_{};
};

}  // namespace lull
