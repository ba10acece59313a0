// Runs the power policy and carries out its orders, and an admin's pins, as far as the promises allow.
#pragma once

#include <memory>

#include "storage/api/status.h"
#include "storage/base/sync.h"
#include "storage/policy/params.h"
#include "storage/policy/power.h"

namespace lull {

struct Engine;
class Member;

class Governor {
 public:
  Governor(Engine& engine, const PolicyChoice& choice);

  PowerPolicy& policy() { return *policy_; }
  const PolicyChoice& choice() const { return choice_; }
  void set_policy(const PolicyChoice& choice);
  PowerPlan plan(const PolicyChoice& choice) const;

  Task<> run();  // until the engine stops
  void poke() { poked_.notify(); }

  void pin_speed(Member& member, std::optional<Speed> speed);

 private:
  PowerOrders standing_orders() const;
  void decide();
  void pursue(Member& member, Speed speed, bool just_pinned);
  bool shares_with_a_lagging_disk(DiskId disk) const;
  Task<> put_to_sleep(Member& member, Speed speed, Cause cause);
  Task<> shift(Member& member, Speed speed, Cause cause);
  Task<> stop_lagging(Member& member);

  Engine& engine_;
  PolicyChoice choice_;
  std::unique_ptr<PowerPolicy> policy_;
  Signal poked_;
  Time next_decision_{};
};

}  // namespace lull
