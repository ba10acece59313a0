#include "policies/dispatch/fifo.h"

#include "policies/dispatch/request_set.h"

namespace lull {
namespace {

class Fifo final : public DispatchPolicy {
 public:
  void add(const QueuedIo& io) override { waiting_.add(io); }

  void choose(Time /*now*/, DiskOffset /*head*/, DispatchChoice& choice) override {
    waiting_.take_merged(waiting_.oldest(), choice.batch);
  }

 private:
  RequestSet waiting_;
};

}  // namespace

DispatchEntry fifo_dispatch() {
  return {{.name = "fifo", .summary = "Arrival order, with adjoining requests merged"},
          [](const Params&) -> std::unique_ptr<DispatchPolicy> { return std::make_unique<Fifo>(); }};
}

}  // namespace lull
