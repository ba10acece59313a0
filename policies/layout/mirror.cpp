#include "policies/layout/mirror.h"

#include "policies/layout/stripe.h"

namespace lull {

LayoutEntry mirror_layout() {
  return {{.name = "mirror",
           .summary = "Two or more copies, striped over the sets of disks",
           .params = {{.name = "copies",
                       .type = ParamSpec::Type::count,
                       .fallback = 2.0,
                       .min = 2,
                       .max = kMaxCopies,
                       .help = "Disks in each set. Fixed when the volume is created"}}},
          [](const Params& params) -> std::unique_ptr<LayoutPolicy> {
            return std::make_unique<StripeLayout>(params.count("copies"));
          }};
}

}  // namespace lull
