#include "policies/dispatch/bid_hybrid.h"

#include <absl/container/btree_map.h>

#include <deque>

#include "policies/dispatch/bid.h"
#include "storage/policy/dispatch.h"

namespace lull {
namespace {

// Longer than a round of `bid`, so a writer that waits for its turn keeps its run.
constexpr Duration kRunTimeout = std::chrono::seconds(2);
constexpr size_t kRememberedWrites = 16384;

// The packing fraction is a stream's bytes over its requests after merging. A stream here is one run, which
// merges into one request, so the fraction is the run's length so far.
class PackingFraction final : public WriteTiering {
 public:
  explicit PackingFraction(const Params& params) : bulk_bytes_(params.count("bulk_bytes")) {}

  bool prefers_log(ClientId /*client*/, VolumeOffset offset, uint64_t length, Time now) override {
    forget_old(now);
    Run run{.bytes = length, .serial = ++writes_};
    if (const auto before = runs_.find(offset); before != runs_.end()) {
      run.bytes += before->second.bytes;
      runs_.erase(before);
    }
    runs_.insert_or_assign(offset + length, run);
    recent_.push_back({.end = offset + length, .serial = run.serial, .time = now});
    return run.bytes < bulk_bytes_;
  }

 private:
  struct Run {
    uint64_t bytes = 0;
    uint64_t serial = 0;  // of its last write
  };
  struct Write {
    VolumeOffset end;
    uint64_t serial = 0;
    Time time{};
  };

  void forget_old(Time now) {
    while (!recent_.empty() &&
           (recent_.size() >= kRememberedWrites || now - recent_.front().time > kRunTimeout)) {
      const auto run = runs_.find(recent_.front().end);
      if (run != runs_.end() && run->second.serial == recent_.front().serial) runs_.erase(run);
      recent_.pop_front();
    }
  }

  uint64_t bulk_bytes_;
  absl::btree_map<VolumeOffset, Run> runs_;  // by where they end
  std::deque<Write> recent_;
  uint64_t writes_ = 0;
};

}  // namespace

DispatchEntry bid_hybrid_dispatch() {
  DispatchEntry entry = bid_dispatch();
  entry.name = "bid-hybrid";
  entry.summary = "bid, with small scattered writes kept on a log disk";
  entry.params.push_back({.name = "bulk_bytes",
                          .type = ParamSpec::Type::bytes,
                          .fallback = 128.0 * kKiB,
                          .max = 64 * kMiB,
                          .help = "The packing fraction from which a stream's writes stay on the hard disk"});
  entry.advise = [](const PolicyChoice& /*choice*/, const VolumeOutline& volume) -> std::string {
    return volume.has_log_disk ? "" : R"(bid-hybrid is plain bid until a disk has "role": "log")";
  };
  entry.make_tiering = [](const Params& given) -> std::unique_ptr<WriteTiering> {
    return std::make_unique<PackingFraction>(given);
  };
  return entry;
}

}  // namespace lull
