#include "policies/dispatch/deadline.h"

#include "policies/dispatch/deadlines.h"
#include "policies/dispatch/request_set.h"

namespace lull {
namespace {

constexpr size_t kWritesStarved = 2;  // batches of reads that may pass waiting writes

class Deadline final : public DispatchPolicy {
 public:
  explicit Deadline(const Params& params) : deadlines_(params), batch_size_(params.count("batch")) {}

  void add(const QueuedIo& io) override { (io.is_write ? writes_ : reads_).add(io); }

  void choose(Time now, DiskOffset head, DispatchChoice& choice) override {
    const QueuedIo* next = left_in_batch_ > 0 ? serving_->first_from(head) : nullptr;
    if (next == nullptr) next = &begin_batch(now, head);
    --left_in_batch_;
    serving_->take_merged(*next, choice.batch);
  }

 private:
  const QueuedIo& begin_batch(Time now, DiskOffset head) {
    const bool write = !writes_.empty() && (reads_.empty() || ++writes_passed_ > kWritesStarved);
    if (write) writes_passed_ = 0;
    serving_ = write ? &writes_ : &reads_;
    left_in_batch_ = batch_size_;
    const QueuedIo* next = serving_->first_from(head);
    return next == nullptr || deadlines_.of(serving_->oldest()) <= now ? serving_->oldest() : *next;
  }

  Deadlines deadlines_;
  uint64_t batch_size_;
  RequestSet reads_;
  RequestSet writes_;
  RequestSet* serving_ = &reads_;
  uint64_t left_in_batch_ = 0;
  size_t writes_passed_ = 0;
};

}  // namespace

DispatchEntry deadline_dispatch() {
  std::vector<ParamSpec> params = Deadlines::specs();
  params.push_back({.name = "batch",
                    .type = ParamSpec::Type::count,
                    .fallback = 16.0,
                    .min = 1,
                    .max = 1024,
                    .help = "Operations in address order between looks at the deadlines"});
  return {{.name = "deadline", .summary = "Address order, until a request is overdue", .params = params},
          [](const Params& given) -> std::unique_ptr<DispatchPolicy> {
            return std::make_unique<Deadline>(given);
          }};
}

}  // namespace lull
