#include "policies/dispatch/fair.h"

#include <map>

#include "policies/dispatch/request_set.h"

namespace lull {
namespace {

class Fair final : public DispatchPolicy {
 public:
  explicit Fair(const Params& params) : quantum_(params.count("quantum")) {}

  void add(const QueuedIo& io) override { queues_[io.background ? kBackground : io.client].add(io); }

  void choose(Time /*now*/, DiskOffset head, DispatchChoice& choice) override {
    if (round_.empty()) begin_round();
    round_.take_merged(round_.next_in_sweep(head), choice.batch);
  }

 private:
  static constexpr size_t kBackground = SIZE_MAX;  // all of it shares one queue, as asynchronous I/O does

  // Each client's oldest request goes first, so that a long run cannot starve the rest of its own queue.
  void begin_round() {
    std::vector<const QueuedIo*> merged;
    for (auto& [client, queue] : queues_) {
      for (uint64_t taken = 0; taken < quantum_ && !queue.empty(); ++taken) {
        const QueuedIo& next = taken == 0 ? queue.oldest() : queue.next_in_sweep(merged.back()->end());
        merged.clear();
        queue.take_merged(next, merged);
        for (const QueuedIo* io : merged) round_.add(*io);
      }
    }
    std::erase_if(queues_, [](const auto& entry) { return entry.second.empty(); });
  }

  uint64_t quantum_;
  std::map<size_t, RequestSet> queues_;
  RequestSet round_;  // the paper's dispatch queue, which is sorted
};

}  // namespace

DispatchEntry fair_dispatch() {
  return {
      {.name = "fair",
       .summary = "An equal number of operations for each client in turn",
       .params = {{.name = "quantum",
                   .type = ParamSpec::Type::count,
                   .fallback = 8.0,
                   .min = 1,
                   .max = 1024,
                   .help = "Operations, after merging, that a client gets in each round"}}},
      [](const Params& given) -> std::unique_ptr<DispatchPolicy> { return std::make_unique<Fair>(given); }};
}

}  // namespace lull
