// A DiskQueue over an emulated hard disk in memory, with clients and faults for tests to drive it with.
#pragma once

#include <functional>

#include "policies/registry.h"
#include "storage/base/sync.h"
#include "storage/disk/emulated_disk.h"
#include "storage/disk/memory_disk.h"
#include "storage/queue/disk_queue.h"

namespace lull::queue_test {

using Kind = DiskOp::Kind;

struct Seen {
  Kind kind;
  uint64_t offset;
  uint64_t length;
};

// Notes each operation, and fails or hangs those that a test picks.
class WatchedDisk final : public Disk {
 public:
  WatchedDisk(Loop& loop, std::shared_ptr<Disk> inner) : unhang(loop), inner_(std::move(inner)) {}

  DiskTraits traits() const override { return inner_->traits(); }
  Task<Error> perform(const DiskOp& op) override {
    seen.push_back({op.kind, op.offset.bytes, op.length});
    most_in_flight = std::max(most_in_flight, ++in_flight_);
    while (hung) co_await unhang.wait();
    const Error error = co_await inner_->perform(op);
    --in_flight_;
    co_return fails&& fails(op) ? Error::io : error;
  }

  std::vector<Seen> seen;
  std::function<bool(const DiskOp&)> fails;
  size_t most_in_flight = 0;
  bool hung = false;
  Signal unhang;

 private:
  std::shared_ptr<Disk> inner_;
  size_t in_flight_ = 0;
};

inline std::unique_ptr<DispatchPolicy> make_policy(const std::string& name, const Params& params = {}) {
  const DispatchEntry& entry = builtin_policies().dispatch(name);
  return entry.make(complete_params("dispatch", entry.params, params));
}

struct Rig {
  struct Setup {
    std::string policy = "bid";
    Params params;
    std::string real_model = "hdd";
    std::string told_model = "hdd";
    bool model_given = true;
    uint64_t size_bytes = 64 * kGiB;
  };

  explicit Rig(const Setup& setup)
      : model(builtin_model(setup.told_model).value()),
        memory(std::make_shared<MemoryDisk>(DiskTraits{.size_bytes = setup.size_bytes})),
        disk(std::make_shared<WatchedDisk>(
            loop, std::make_shared<EmulatedDisk>(loop, memory, builtin_model(setup.real_model).value()))),
        queue(loop, disk,
              {.model = &model,
               .model_given = setup.model_given,
               .timeout = std::chrono::seconds(90),
               .read_ahead = &budget},
              make_policy(setup.policy, setup.params)) {}
  ~Rig() { loop.run_until(loop.now() + std::chrono::seconds(1)); }  // for a read-ahead to end

  static DiskRequest request(Kind kind, uint64_t offset, uint64_t length, size_t client = 0,
                             bool background = false) {
    return {.kind = kind,
            .offset = {offset},
            .length = length,
            .data = Buffer::hollow(length),
            .client = ClientId(client),
            .background = background};
  }
  Task<Error> submit(DiskRequest request) { co_return co_await queue.submit(request); }
  Task<Error> read(uint64_t offset, uint64_t length = 4096) {
    return submit(request(Kind::read, offset, length));
  }
  Task<Error> write(uint64_t offset, uint64_t length = 4096) {
    return submit(request(Kind::write, offset, length));
  }
  Task<Error> flush() { return submit(request(Kind::flush, 0, 0)); }

  struct Served {
    uint64_t bytes = 0;
    Duration longest{};
  };

  // A client that waits for each answer, and sends the next request `step` further on.
  Task<Served> client(DiskRequest next, uint64_t step, Time until) {
    Served served;
    while (loop.now() < until) {
      const Time start = loop.now();
      if (failed(co_await queue.submit(next))) break;
      served.bytes += next.length;
      served.longest = std::max(served.longest, loop.now() - start);
      next.offset.bytes = (next.offset.bytes + step) % (memory->traits().size_bytes - next.length);
      co_await loop.sleep(std::chrono::microseconds(50));
    }
    co_return served;
  }

  void settle() {
    while (loop.step()) {
    }
  }
  std::vector<uint64_t> offsets_gib() const {
    std::vector<uint64_t> offsets;
    offsets.reserve(disk->seen.size());
    for (const Seen& op : disk->seen) offsets.push_back(op.offset / kGiB);
    return offsets;
  }

  Loop loop;
  DiskModel model;
  ReadAheadBudget budget;
  std::shared_ptr<MemoryDisk> memory;
  std::shared_ptr<WatchedDisk> disk;
  DiskQueue queue;
};

}  // namespace lull::queue_test
