// Runs the power policy and carries out its orders, and an admin's pins, as far as the promises allow.
// An order that cannot be carried out now is dropped; the policy gives it again at its next decision.
#pragma once

#include "storage/background/mender.h"

namespace lull {

class Governor {
 public:
  Governor(Runtime& runtime, Members& members, Table& table, const Redundancy& redundancy,
           Committer& committer, Sums& sums, Policies& policies, Flusher& flusher, Intents& intents,
           Mender& mender);

  Task<> run();  // until the volume stops
  void poke() { poked_.notify(); }

  void set_policy(const PolicyChoice& choice);
  void pin_speed(Member& member, std::optional<Speed> speed);
  // While this is on, every disk is woken and none goes to sleep, whatever the policy or a pin says.
  void keep_awake(bool on);

 private:
  void decide();
  void pursue(Member& member, Speed speed, bool just_pinned);
  bool shares_with_a_lagging_disk(DiskId disk) const;
  Task<> put_to_sleep(Member& member, Speed speed, Cause cause);
  Task<> change_serving_speed(Member& member, Speed speed, Cause cause);
  Task<> stop_lagging(Member& member);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const Redundancy& redundancy_;
  Committer& committer_;
  Sums& sums_;
  Policies& policies_;
  Flusher& flusher_;
  Intents& intents_;
  Mender& mender_;
  Signal poked_;
  Time next_decision_{};
  bool keeps_awake_ = false;
};

}  // namespace lull
