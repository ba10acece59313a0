// The layout, dispatch and power policies that are in force, and the view that they are to be shown.
// Whoever asks a policy checks its answer. A choice with an unknown name or a bad param throws a Refusal, and
// leaves the policy as it was.
#pragma once

#include "storage/format/table_data.h"
#include "storage/member/members.h"
#include "storage/policy/registry.h"

namespace lull {

class Policies {
 public:
  Policies(const Registry& registry, const VolumeSettings& settings, const TableHeader& header,
           Members& members, const VolumeView& view);

  const VolumeView& view() const { return view_; }
  LayoutPolicy& layout() const { return *layout_; }
  PowerPolicy& power() const { return *power_; }
  WriteTiering* tiering() const { return tiering_.get(); }  // null if the dispatch policy has none

  // With every fallback filled in.
  const PolicyChoice& layout_choice() const { return layout_choice_; }
  const PolicyChoice& dispatch_choice() const { return dispatch_choice_; }
  const PolicyChoice& power_choice() const { return power_choice_; }

  void set_dispatch(const PolicyChoice& choice);
  void set_power(const PolicyChoice& choice);                                 // and cancels its orders
  std::unique_ptr<PowerPolicy> make_power(const PolicyChoice& choice) const;  // for a dry run
  PowerOrders standing_orders() const;  // to hand to a power policy: every disk stays as it is

 private:
  const Registry& registry_;
  Members& members_;
  const VolumeView& view_;
  PolicyChoice layout_choice_;
  PolicyChoice dispatch_choice_;
  PolicyChoice power_choice_;
  std::unique_ptr<LayoutPolicy> layout_;
  std::unique_ptr<WriteTiering> tiering_;
  std::unique_ptr<PowerPolicy> power_;
};

}  // namespace lull
