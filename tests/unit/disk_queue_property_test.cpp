// Seeded clients, faults and admin actions against a plain model of what each sector may hold.
#include <doctest/doctest.h>

#include <cstring>

#include "storage/base/random.h"
#include "tests/unit/queue_rig.h"

namespace lull::queue_test {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kSectors = 8192;

// Writes are numbered as they are submitted, and each sector holds its write's number. As overlapping
// writes keep their order, a read sees one from the last answered up to the last submitted.
class Trial {
 public:
  explicit Trial(uint64_t seed)
      : random_(seed), rig_({.policy = any_policy(), .size_bytes = kSectors * kSectorBytes}) {
    rig_.budget.free_bytes = random_.between(0, 8) * kMiB;
    if (random_.chance(0.5)) bad_ = random_.below(kSectors) * kSectorBytes;
    rig_.disk->fails = [this](const DiskOp& op) {
      return op.kind == Kind::read && is_bad(op.offset, op.length);
    };
  }

  // Gives how many reads never reached the disk.
  uint64_t run() {
    std::vector<Task<>> tasks;
    tasks.reserve(7);
    for (size_t id = 0; id < 6; ++id) tasks.push_back(client(ClientId(id)));
    tasks.push_back(admin());
    rig_.settle();
    for (Task<>& task : tasks) {
      REQUIRE(task.done());
      task.result();
    }
    CHECK(wrong_ == 0);
    CHECK(rig_.queue.queued() == 0);
    CHECK(rig_.disk->most_in_flight == 1);
    return hits_;
  }

 private:
  std::string any_policy() { return random_.pick(builtin_policies().dispatches).name; }
  bool is_bad(DiskOffset offset, uint64_t length) const {
    return offset.bytes <= bad_ && bad_ - offset.bytes < length;
  }

  Task<> client(ClientId id) {
    uint64_t sector = 0;
    const double write_share = id < 3 ? 0.02 : 0.6;
    for (int step = 0; step < 150; ++step) {
      const uint64_t count = random_.between(1, 32);
      if (step == 0 || random_.chance(0.03) || sector + count > kSectors)
        sector = random_.below(kSectors / 4);
      DiskRequest request{.offset = {sector * kSectorBytes},
                          .length = count * kSectorBytes,
                          .data = Buffer::allocate(count * kSectorBytes),
                          .client = id,
                          .background = id == 5,
                          .uncached = random_.chance(0.05)};
      if (random_.chance(write_share)) {
        co_await write(request, sector, count);
      } else {
        co_await read(request, sector, count);
      }
      if (random_.chance(0.05)) co_await rig_.flush();
      if (random_.chance(0.3)) co_await rig_.loop.sleep(random_.below(8000) * 1us);
      sector += count;
    }
  }

  Task<> write(DiskRequest& request, uint64_t sector, uint64_t count) {
    const uint64_t number = ++writes_;
    request.kind = random_.chance(0.2) ? Kind::zero : Kind::write;
    for (uint64_t i = 0; i < count; ++i) {
      std::memcpy(request.data.data() + (i * kSectorBytes), &number, sizeof number);
      history_[sector + i].push_back(request.kind == Kind::zero ? 0 : number);
    }
    wrong_ += failed(co_await rig_.queue.submit(request)) ? 1 : 0;
    for (uint64_t i = 0; i < count; ++i) ++answered_[sector + i];
  }

  Task<> read(DiskRequest& request, uint64_t sector, uint64_t count) {
    const std::vector<size_t> oldest(&answered_[sector], &answered_[sector] + count);
    Task<Error> task = rig_.queue.submit(request);
    hits_ += task.done() ? 1 : 0;
    const Error error = co_await task;
    wrong_ += failed(error) == is_bad(request.offset, request.length) ? 0 : 1;
    for (uint64_t i = 0; i < count && !failed(error); ++i) {
      uint64_t number = 0;
      std::memcpy(&number, request.data.data() + (i * kSectorBytes), sizeof number);
      const auto allowed = std::span(history_[sector + i]).subspan(oldest[i]);
      wrong_ += std::ranges::find(allowed, number) == allowed.end() ? 1 : 0;
    }
  }

  Task<> admin() {
    for (int step = 0; step < 30; ++step) {
      co_await rig_.loop.sleep(random_.below(100) * 1ms);
      rig_.queue.pause(random_.chance(0.2));
      rig_.queue.hold_background(random_.chance(0.3));
      if (random_.chance(0.2)) rig_.queue.set_policy(make_policy(any_policy()));
    }
    rig_.queue.pause(false);
    rig_.queue.hold_background(false);
  }

  Random random_;
  Rig rig_;
  uint64_t bad_ = UINT64_MAX;
  std::vector<std::vector<uint64_t>> history_{kSectors, {0}};
  std::vector<size_t> answered_ = std::vector<size_t>(kSectors);
  uint64_t writes_ = 0;
  uint64_t hits_ = 0;
  uint64_t wrong_ = 0;
};

TEST_CASE("a queue answers every request, with current data, under any policy") {
  uint64_t hits = 0;
  for (uint64_t seed = 1; seed <= 40; ++seed) {
    CAPTURE(seed);
    hits += Trial(seed).run();
  }
  CHECK(hits > 500);  // read-ahead was put to the test
}

}  // namespace
}  // namespace lull::queue_test
